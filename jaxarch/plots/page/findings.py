"""What the run found, in words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxarch.data.labels import as_text
from jaxarch.data.notes import count
from jaxarch.plots.page.analyses import Analyses
from jaxarch.plots.page.tables import number
from jaxarch.plots.shared.text import symbol
from jaxarch.plots.shared.timeline import row_name
from jaxarch.results.fit import Fit

_MOST_COVARIATES = 5


def findings(fit: Fit, extras: Analyses) -> list[tuple[str, str]]:
    """A topic and a sentence or two for each finding."""
    return [*_coefficients(fit), *_spillovers(extras), *_factors(fit, extras), *_volatility(fit)]


def _coefficients(fit: Fit) -> Iterator[tuple[str, str]]:
    table, windows = fit.summary(cells=False), fit.model.windows
    yield "Network", _effect(table, "rho", "its neighbours' squared returns in the same period")
    for stem, topic, whose in (
        ("gamma", "Own past", "its own"),
        ("delta", "Neighbours' past", "its neighbours'"),
    ):
        sentences = [
            _effect(
                table,
                f"{stem}[{window}]" if len(windows) > 1 else stem,
                f"{whose} squared returns "
                + ("a period earlier" if window == 1 else f"over the last {window} periods"),
            )
            for window in windows
        ]
        yield topic, " ".join(sentences)
    if covariates := fit.model.panel.covariates:
        sentences = [_effect(table, f"beta[{name}]", f"“{name}”") for name in covariates[:_MOST_COVARIATES]]
        yield (
            "Covariates",
            " ".join(sentences) + " The estimates list the rest." * (len(covariates) > len(sentences)),
        )


def _effect(table: pd.DataFrame, row: str, cause: str) -> str:
    median, lower, upper = table.loc[row, ["median", "2.5%", "97.5%"]]
    if lower <= 0 <= upper:
        claim = f"A unit's volatility has no clear link to {cause}"
    else:
        claim = f"A unit's volatility {'rises' if median > 0 else 'falls'} with {cause}"
    return f"{claim}: {symbol(row)} = {_estimate(median, lower, upper)}."


def _estimate(median: float, lower: float, upper: float) -> str:
    return f"{number(median)}\N{NO-BREAK SPACE}[{number(lower)},\N{NO-BREAK SPACE}{number(upper)}]"


def _spillovers(extras: Analyses) -> Iterator[tuple[str, str]]:
    if extras.spillovers is not None:
        total, indirect = (
            extras.spillovers.effects.loc["shock", "long", part] for part in ("total", "indirect")
        )
        text = (
            f"A lasting shock of 1 to every unit moves the average log Y² by {_estimate(*total)} in the long "
            f"run, of which {_estimate(*indirect)} comes from other units."
        )
        yield "Spillovers", text


def _factors(fit: Fit, extras: Analyses) -> Iterator[tuple[str, str]]:
    if not fit.model.factor_names:
        yield (
            "Factors",
            "The model has none, so any movement that the units share is put down to the other terms.",
        )
    elif extras.components is not None:
        shares = extras.components.shares
        active = int(shares["active"].sum())
        text = (
            f"{active} of {count(len(shares), 'factor')} stand{'s' * (active == 1)} clear of noise. "
            f"Factors make up {shares['share_of_total'].sum():.0%} of the variance that they and the "
            "shocks add to log Y²."
        )
        yield "Factors", text


def _volatility(fit: Fit) -> Iterator[tuple[str, str]]:
    log_h = fit.log_volatility()
    by_period, by_unit = np.median(log_h, axis=1), np.median(log_h, axis=0)

    def level(value: float) -> str:
        return f"{np.exp(value / 2):.3g}"

    def period(row: int | np.integer) -> str:
        return f"{row_name(log_h.index[row])} ({level(by_period[row])})"

    def unit(column: int | np.integer) -> str:
        return f"{as_text(log_h.columns[column])} ({level(by_unit[column])})"

    text = (
        f"The median unit's √h, in the unit of the returns, peaked in period {period(by_period.argmax())} "
        f"and was lowest in {period(by_period.argmin())}; the last is {period(-1)}. Over time, the "
        f"most volatile unit is {unit(by_unit.argmax())} and the calmest is {unit(by_unit.argmin())}."
    )
    yield "Volatility", text
