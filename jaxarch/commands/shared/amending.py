"""For commands that add a result to a saved fit: they keep it with the fit, and renew the report."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import jaxarch
from jaxarch.commands.shared import console
from jaxarch.commands.shared.job import RESOLVED_CONFIG
from jaxarch.commands.shared.output import REPORT, saved_fit, staged

if TYPE_CHECKING:
    from jaxarch.fitted import Fit

Saved = Annotated[Path, Argument(metavar="FIT", help="A saved fit, or the output folder of one.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="The output folder. By default, that of the fit.")]


@contextmanager
def amending(saved: Path, out: Path | None) -> Iterator[tuple["Fit", Path]]:
    """The fit, and a folder for the command's own tables."""
    from jaxarch.commands.shared.shapes import map_of_run

    saved = saved_fit(saved)
    target = (out or saved.parent).expanduser()
    # Reserved as a fit is: it would otherwise put its results over those of a fit that ended meanwhile.
    with staged(target, RESOLVED_CONFIG) as folder:
        fit = jaxarch.load(saved)
        yield fit, folder
        if target.samefile(saved.parent):  # Another folder may hold another fit of this name.
            fit.save(folder / saved.name)
            # The draws are as old as they were, which is how `forecast` knows that an update is of this fit.
            before = saved.stat()
            os.utime(folder / saved.name, ns=(before.st_atime_ns, before.st_mtime_ns))
        if _has_portfolio(target / REPORT):
            console.warn(
                f"{target / REPORT} is left as it was, because a fit does not keep the portfolio that it "
                "shows. To renew it, run `jaxarch report --portfolio` on the fit."
            )
            return
        geometry = map_of_run(saved.with_name(RESOLVED_CONFIG), fit.model.panel.returns.columns)
        fit.report(folder / REPORT, geometry)


def _has_portfolio(report: Path) -> bool:
    return report.is_file() and b'<section id="portfolio">' in report.read_bytes()
