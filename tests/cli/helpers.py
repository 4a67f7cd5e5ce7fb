from typer.testing import CliRunner

from jaxarch.cli import app


def run(*arguments, status=0):
    """Run a command in this process, and return all that it printed. A traceback fails the test."""
    result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}
