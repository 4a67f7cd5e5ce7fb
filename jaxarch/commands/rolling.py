"""`jaxarch rolling`: the channels and senders in a moving window."""

from dataclasses import replace
from typing import Annotated

from pydantic import ValidationError
from typer import Option

import jaxarch
from jaxarch.commands.shared import console
from jaxarch.commands.shared.flags import number_or_text
from jaxarch.commands.shared.job import RESOLVED_CONFIG, Job, configured
from jaxarch.commands.shared.output import staged
from jaxarch.config.mistakes import explain
from jaxarch.config.rolling import RollingSection
from jaxarch.config.schema import Config
from jaxarch.errors import InputError


@configured()
def rolling(
    job: Job,
    window: Annotated[int | None, Option(metavar="N", help="The rows in each window (500).")] = None,
    step: Annotated[int | None, Option(metavar="N", help="The rows between windows (20).")] = None,
    change: Annotated[str | None, Option(metavar="DATE", help="Test for a change at this date.")] = None,
) -> None:
    """Estimate the channels, and any senders, in a moving window. On real returns, add --preset spillover."""
    from jaxarch.evaluation.change import split_at
    from jaxarch.plots.shared.canvas import Sheet
    from jaxarch.selection.through_time import run_defaults
    from jaxarch.storage.tables import write_csv

    flags = {"window": window, "step": step, "change": number_or_text(change)}
    asked = (job.config.rolling or RollingSection()).options()
    asked |= {name: value for name, value in flags.items() if value is not None}
    inputs, run = job.read(), job.config.run.options()
    # With the defaults written out, the resolved config repeats the run.
    run = run_defaults(job.model(inputs), run) | run
    try:
        job = replace(job, config=Config.model_validate(dict(job.config) | {"rolling": asked, "run": run}))
    except ValidationError as error:
        raise InputError("\n".join(explain(error))) from None
    options = inputs.model_options | job.run_options() | asked
    options.pop("checkpoint_every", None)
    if (date := options.pop("change", None)) is not None:
        split_at(inputs.returns.index, date)  # A bad date fails now, and not after every window.
    with staged(job.out, RESOLVED_CONFIG) as folder:
        result = jaxarch.rolling(inputs.returns, inputs.weights, inputs.exog, **options)
        console.say(f"\n{console.worded(repr(result))}\n")
        job.write_config(folder)
        write_csv(result.windows, folder / "windows.csv")
        for name, table in (("channels", result.channels), ("senders", result.senders)):
            if table is not None:
                long = table.stack(0, future_stack=True).dropna(how="all")
                write_csv(long.rename_axis(["time", table.columns.names[0]]), folder / f"rolling_{name}.csv")
                figure = jaxarch.plots.rolling(result, senders=name == "senders", into=Sheet())
                figure.savefig(folder / f"rolling_{name}.png", dpi=200)
        if date is not None:
            test = result.change(date)
            console.say(f"{test.to_string(float_format='{:.3f}'.format)}\n{test.attrs['note']}\n")
            write_csv(test, folder / "change.csv")
