"""Results go to standard output; warnings and errors go to standard error, as plain sentences."""

import functools
import io
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import typer

from jaxarch.errors import InputError, JaxarchWarning, SamplingError

INTERRUPTED = 130


def say(text: str = "") -> None:
    typer.echo(text)


def warn(text: str) -> None:
    typer.echo(f"{typer.style('Warning:', fg='yellow', bold=True)} {text}", err=True)


def tolerate_any_encoding() -> None:
    """Greek letters and users' labels must not crash a run whose output goes to a legacy code page."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def with_plain_messages(command: Callable[..., None]) -> Callable[..., None]:
    """`command`, showing each warning once and ending on bad input with a message and no traceback."""

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        show_once = functools.cache(warn)
        with warnings.catch_warnings():
            warnings.simplefilter("always", JaxarchWarning)
            warnings.showwarning = lambda message, *_, **__: show_once(str(message))
            try:
                command(**arguments)
            except (InputError, SamplingError) as error:
                _fail(str(error))
            except MemoryError:
                _fail("Out of memory. Use fewer units, periods or chains, or a lower `keep` in [run].")
            except BrokenPipeError:
                raise
            except OSError as error:
                _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
            except KeyboardInterrupt:
                typer.echo("Interrupted.", err=True)
                raise typer.Exit(INTERRUPTED) from None

    return wrapped


def _fail(message: str) -> NoReturn:
    typer.echo(f"{typer.style('Error:', fg='red', bold=True)} {message}", err=True)
    raise typer.Exit(1)


@contextmanager
def about(section: str) -> Iterator[None]:
    """Say which table of the config an error concerns, since the library's messages name only the option."""
    try:
        yield
    except InputError as error:
        name = section.partition(".")[0]
        raise InputError(
            f"{error}\n(This concerns [{name}]. Its keys go in the config, or in --set {section}.KEY=VALUE.)"
        ) from error
