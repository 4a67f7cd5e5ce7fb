"""A test of a change in the channels at a known date.

The periods before and after are fitted apart, so every parameter may differ between them. Their scores are
uncorrelated, and so the variance of a difference is the sum of the two robust variances.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from jaxarch.data.notes import count, listing, show
from jaxarch.data.row_labels import rows_before
from jaxarch.errors import InputError
from jaxarch.evaluation.windows import Windows, problems
from jaxarch.model import checks
from jaxarch.model.spec import Model
from jaxarch.posterior import robust
from jaxarch.posterior.channels import LEAST_RHO, SIMULTANEOUS, SMALL_RHO, summed
from jaxarch.posterior.diagnostics import warn_about
from jaxarch.posterior.summary import flagged
from jaxarch.running.run import Run

_FEWEST_ROWS = 31
_OWN = "own"
_OWN_VARIES = (
    "The own channel is left out of that test, and its p-value is too small: under an unchanged GARCH it "
    "differs between calm and turbulent stretches by more than its interval allows."
)


def change(source: Windows, sample: Callable[[Model], Run], date: Any, rows: int | None) -> pd.DataFrame:
    index, names = source.panel.returns.axes
    most = len(index) if rows is None else checks.whole_number("rows", rows, least=_FEWEST_ROWS)
    split = split_at(index, date)
    sides = slice(max(split - most, 0), split), slice(split, split + most)
    units = source.present(sides[0]) & source.present(sides[1])
    models = [source.model(side, units, robust=True) for side in sides]
    before, after = (_draws(*each, sample) for each in zip(models, ("Before", "After"), strict=True))

    difference, covariance = after.median() - before.median(), before.cov() + after.cov()
    error = np.sqrt(np.diag(covariance))
    table = pd.DataFrame({"before": before.median(), "after": after.median(), "change": difference})
    table["lower"], table["upper"] = (difference + special.ndtri(tail) * error for tail in (0.025, 0.975))
    table["p_value"] = 2 * special.ndtr(-np.abs(difference) / error)
    passed = difference.drop(_OWN)
    distance = passed @ np.linalg.solve(covariance.loc[passed.index, passed.index], passed)
    joint = float(special.chdtrc(len(passed), distance))

    notes = [
        f"{count(len(index[sides[0]]), 'row')} before {show(index[split])} against {len(index[sides[1]]):,} "
        f"from then on. That no channel between units changed has a p-value of {joint:.2g}."
    ]
    if not units.all():
        notes.append(f"Left out, for too few returns on one side: {listing(names[~units])}.")
    if table.loc[_OWN, "p_value"] < 0.05:
        notes.append(_OWN_VARIES)
    if SIMULTANEOUS in table.index:
        rho = table.loc[SIMULTANEOUS]
        if rho["p_value"] < 0.05 and rho[["before", "after"]].abs().max() < LEAST_RHO:
            notes.append(SMALL_RHO)
    table = flagged(table.rename_axis("channel"), models[0], None, " ".join(notes))
    table.attrs["p_value"] = joint
    return table


def split_at(index: pd.Index, date: Any) -> int:
    span = f"The rows run from {show(index[0])} to {show(index[-1])}."
    try:
        before = rows_before(index, date)
    except InputError as error:
        raise InputError(f"{show(date)} is not a date like those of the returns. {span}") from error
    if min(before, len(index) - before) < _FEWEST_ROWS:
        raise InputError(
            f"A change at {show(date)} leaves {count(before, 'row')} before it and {len(index) - before:,} "
            f"after, and the test needs {_FEWEST_ROWS} on each side. {span} Choose a date further in."
        )
    return before


def _draws(model: Model, side: str, sample: Callable[[Model], Run]) -> pd.DataFrame:
    run = sample(model)
    warn_about([replace(each, message=f"{side} the date: {each.message}") for each in problems(model, run)])
    return pd.DataFrame(summed(model, robust.stretched(model, run, robust.adjustment(model, run))))
