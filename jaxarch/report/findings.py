"""What the run found, in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxarch.data.labels import as_text
from jaxarch.data.notes import count
from jaxarch.fitted import Fit
from jaxarch.model.parameters import NU, TOTAL_PERSISTENCE, meaning, stem, symbol
from jaxarch.model.terms import RHO
from jaxarch.plots.shared.timeline import row_name
from jaxarch.posterior.channels import SIMULTANEOUS, SMALL_RHO, is_small
from jaxarch.posterior.volatility import USUAL
from jaxarch.report.analyses import Analyses
from jaxarch.report.tables import estimate, number

_MOST_SENTENCES = 5


def findings(fit: Fit, extras: Analyses, sensitivity: pd.DataFrame | None) -> list[tuple[str, str]]:
    """A topic and a sentence or two for each finding."""
    placebos = [(f"Placebo: {kind}", result.conclusion) for kind, result in fit.placebos.items()]
    if fit.model.preset == "spillover":  # The page has already given the channels and the controls.
        return [*_coefficients(fit), *_factors(fit, extras), *_volatility(fit)]
    return [
        *_memory(fit),
        *_coefficients(fit),
        *_spillovers(extras),
        *controlled(sensitivity),
        *placebos,
        *_factors(fit, extras),
        *_volatility(fit),
    ]


def _memory(fit: Fit) -> Iterator[tuple[str, str]]:
    """What drives the forecasts. Beside spans, the sign of the last period's coefficient says nothing."""
    if fit.model.preset != "forecast":
        return
    channels = fit.channels()
    own, others = channels.loc["own"], channels.drop("own")["median"].sum()
    text = _effect(
        own, "the sum of those coefficients", "its own past squared returns, over all lags and spans"
    )
    yield "Clustering", "Volatility clusters. " * bool(own["lower"] > 0) + text
    if len(channels) > 1:
        text = (
            f"Their squared returns enter the forecast with coefficients that sum to {number(others)}. That "
            "is no evidence of spillover, since correlation and shared volatility give the same."
        )
        yield "Other units", text


def _coefficients(fit: Fit) -> Iterator[tuple[str, str]]:
    table = fit.summary(cells=False)
    for term in fit.model.terms:
        if fit.model.preset and term.channel:  # A preset's report gives the channels' sums.
            continue
        rows = [row for row in table.index if stem(row) == term.name]
        sentences = [
            _effect(table.loc[row].iloc[:3], symbol(fit.model, row), cause)
            for row, cause in zip(rows[:_MOST_SENTENCES], term.causes, strict=False)
        ]
        if not term.linear and len(rows) > 1:
            # Overlapping averages trade off against each other, so one coefficient's sign is no finding.
            draws = fit.idata["robust_posterior" if fit.model.robust else "posterior"]
            total = np.quantile(draws[term.name].sum(axis=-1), USUAL)
            sentences = [_effect(total, f"Σ{term.symbol}", term.causes[0].partition(" over ")[0])]
        elif len(rows) > len(sentences):
            sentences.append("The table of estimates lists the rest.")
        if term.name == RHO:
            sentences = _with_caution(sentences, table, fit.model.correlated)
        if sentences:
            yield term.meaning, " ".join(sentences)
    if fit.model.senders:
        yield "Senders", fit.senders().attrs["note"]
    for row in table.index.intersection([NU, TOTAL_PERSISTENCE]):
        yield meaning(fit.model, row), f"{symbol(fit.model, row)} = {estimate(*table.loc[row].iloc[:3])}."


def _with_caution(sentences: list[str], summary: pd.DataFrame, correlated: bool) -> list[str]:
    band = summary.loc[RHO].iloc[:3]
    if "warning" in summary.attrs:
        fault = (
            "ρ is biased here" if correlated else "returns are correlated along the network, so ρ is inflated"
        )
        return [*sentences, f"But {fault}: see the verdict above."]
    if is_small(band):
        return [f"ρ = {estimate(*band)}.", SMALL_RHO]
    if correlated or band.iloc[1] <= 0:
        return sentences
    return [*sentences, "Correlation between the returns would also raise ρ, and this model has none."]


def _effect(band: Any, name: str, cause: str) -> str:
    median, lower, upper = band
    if lower <= 0 <= upper:
        claim = f"A unit's volatility has no clear link to {cause}"
    else:
        claim = f"A unit's volatility {'rises' if median > 0 else 'falls'} with {cause}"
    return f"{claim}: {name} = {estimate(median, lower, upper)}."


def controlled(table: pd.DataFrame | None) -> Iterator[tuple[str, str]]:
    if table is None:
        return
    steps = table.index.unique("control")
    first, last = table.loc[steps[0]], table.loc[steps[-1]]
    sentences = [
        f"{name} is {estimate(*first.loc[row])} in the paper's model, and {estimate(*last.loc[row])} "
        f"after the last control, {steps[-1]}."
        for row, name in ((SIMULTANEOUS, "ρ"), ("network", "The lagged network effect"))
        if row in last.index  # On a dense network the last steps have no ρ.
    ]
    small = SIMULTANEOUS in last.index and is_small(last.loc[SIMULTANEOUS])
    yield "Sensitivity", " ".join(sentences + [SMALL_RHO] * small)


def _spillovers(extras: Analyses) -> Iterator[tuple[str, str]]:
    if extras.spillovers is not None and extras.spillovers.effects.notna().all(axis=None):
        total, indirect = (
            extras.spillovers.effects.loc["shock", "long", part] for part in ("total", "indirect")
        )
        text = (
            f"A permanent shock of 1 to every unit moves the average log Y² by {estimate(*total)} in the "
            f"long run, of which {estimate(*indirect)} comes from other units."
        )
        inflated = " These are inflated, as ρ is." if "warning" in extras.spillovers.effects.attrs else ""
        yield "Spillovers", text + inflated


def _factors(fit: Fit, extras: Analyses) -> Iterator[tuple[str, str]]:
    if (fit.model.market or fit.model.exposures) and not fit.model.preset:
        controls = ["market terms"] * fit.model.market + ["exposures"] * bool(fit.model.exposures)
        yield "Common volatility", f"The model allows for what the units share by {' and '.join(controls)}."
    if not (fit.model.factor_names or fit.model.market or fit.model.exposures or fit.model.preset):
        yield (
            "Factors",
            "The model has none, so any movement that the units share is attributed to the other terms.",
        )
    elif extras.components is not None:
        shares = extras.components.shares
        active = int(shares["active"].sum())
        text = (
            f"{active} of {count(len(shares), 'factor')} {'is' if active == 1 else 'are'} distinguishable "
            f"from noise. Factors make up {shares['share_of_total'].sum():.0%} of the variance that they "
            "and the shocks add to log Y²."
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
        "The median volatility √h over the units, on the scale of the returns, peaked in period "
        f"{period(by_period.argmax())} and was lowest in period {period(by_period.argmin())}; the last is "
        f"{period(-1)}. Over time, the most volatile unit is {unit(by_unit.argmax())} and the calmest is "
        f"{unit(by_unit.argmin())}."
    )
    yield "Volatility", text
