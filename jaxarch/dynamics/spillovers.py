"""How a shock to one unit's log-volatility reaches the others, at once and in the long run."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxarch.data.equal import Matrix
from jaxarch.data.labels import as_index, locate
from jaxarch.data.notes import listing, show, warn
from jaxarch.data.row_labels import rows_before
from jaxarch.dynamics import spillover_table
from jaxarch.dynamics.resolvent import inverse_margins
from jaxarch.dynamics.spillover_table import SpilloverTable, impulse_responses
from jaxarch.errors import InputError, StabilityWarning
from jaxarch.model import checks
from jaxarch.model.forward import long_run_sums
from jaxarch.model.network import Multiplier
from jaxarch.model.operators import NETWORK, OWN, Combination, are_powers_of_m
from jaxarch.model.signals import Windows
from jaxarch.model.spec import Model
from jaxarch.model.spectrum import stability_radius
from jaxarch.model.terms import BETA, stability
from jaxarch.model.total_persistence import Eigenvalues
from jaxarch.posterior.bands import BAND, band
from jaxarch.posterior.diagnostics import Problem, warn_about
from jaxarch.posterior.draws import Draws
from jaxarch.posterior.summary import flagged

_RUNS = ("short", "long")
_RESTATED = {
    "short": "All units share one ρ, so their ranking only restates the weights.",
    "long": "All units share the coefficients, so their ranking only restates the weights. To estimate who "
    "transmits, fit with `senders=True`.",
}
_NEGLIGIBLE_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Response:
    """The change in log Y² after a shock of 1 to one unit at step 0, from `Spillovers.response`.

    Attributes:
        median: The posterior median, step x unit.
        lower: The lower credible bound, step x unit.
        upper: The upper credible bound, step x unit.
        others: The sum over all other units, with its median and bounds at each step.

    Examples:
        >>> list(fit.spillovers().response("E").others.columns)
        ['median', 'lower', 'upper']
    """

    median: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    others: pd.DataFrame


class Spillovers:
    """Effects through the network, from `Fit.spillovers`.

    An effect is a change in log Y², and so in the log of the variance. The short run is the shock's own
    period, and the long run sums over all periods.

    Attributes:
        effects: The direct, indirect and total effects of a shock and of each covariate, averaged over
            the units, with credible intervals.
        level: The probability of each credible interval.

    Examples:
        >>> list(fit.spillovers().effects.index.names)
        ['source', 'run', 'effect']
    """

    effects: pd.DataFrame
    level: float

    def __init__(
        self, model: Model, draws: Draws, index: int, level: float, inflation: Problem | None
    ) -> None:
        units, covariates = model.panel.returns.columns, model.panel.covariates
        weights = Multiplier(np.zeros(1), model.panel.networks[index], model.panel.further_beside(index))
        self._model, self._weights = model, weights
        self._units, self.level = units, level
        self._by_unit: dict[str, pd.DataFrame] = {}
        averages = {}
        sums: dict[str, Combination] = {
            "short": {OWN: np.zeros(len(draws)), NETWORK: draws.rho},
            "long": long_run_sums(model.terms, draws.coefficients),
        }
        stable = _stable_draws(model, draws, weights, sums)
        self._draws = draws if stable["short"].all() else draws[stable["short"]]
        self._lasting = stable["long"][stable["short"]]
        for run, used in stable.items():
            found = np.full((3, len(draws), len(units)), np.nan)
            if used.any():
                found[:, used] = inverse_margins({op: c[used] for op, c in sums[run].items()}, weights)
            direct, row_sums, column_sums = found
            measures = {
                "own": direct,
                "transmits": column_sums - direct,
                "receives": row_sums - direct,
                "net": column_sums - row_sums,
            }
            tables = {name: self._table(values, units) for name, values in measures.items()}
            self._by_unit[run] = pd.concat(tables, axis=1)
            averages[run] = {"direct": direct.mean(axis=1), "indirect": measures["receives"].mean(axis=1)}
            averages[run]["total"] = row_sums.mean(axis=1)

        sources = [("shock", 1.0), *zip(covariates, draws.coefficients[BETA].T, strict=True)]
        labels, columns = zip(
            *(
                ((source, run, effect), size * values)
                for source, size in sources
                for run in _RUNS
                for effect, values in averages[run].items()
            ),
            strict=True,
        )
        rows = pd.MultiIndex.from_tuples(labels, names=["source", "run", "effect"])
        self.effects = flagged(
            self._table(np.stack(columns, axis=1), _in_given_order(rows)), model, inflation
        )

    def by_unit(self, run: str = "long") -> pd.DataFrame:
        """Measure what each unit transmits and receives.

        Args:
            run: "long" or "short".

        Returns:
            A row for each unit, with its effect on itself (`own`), its effect on all others (`transmits`),
                theirs on it (`receives`) and the difference (`net`), each with a median and bounds.
                Without `senders`, they differ between units only as the weights do, and a note says so.

        Examples:
            >>> list(fit.spillovers().by_unit()["net"].columns)
            ['median', 'lower', 'upper']
        """
        table = self._by_unit[checks.one_of("run", run, _RUNS)].copy()
        return flagged(table, self._model, None, self._restated(run))

    def table(self, horizon: int | None = None, *, pairwise: bool = False) -> SpilloverTable:
        """Set out each unit's effect on each other, in the layout of Diebold and Yilmaz (2012).

        The cells are effects on log Y², and not shares of a variance. Above 190 units, they use fewer draws.

        Args:
            horizon: Sum the responses from the shock's own period to this many later. By default, over all
                periods, which needs a total persistence under one.
            pairwise: Give net pairwise values, each cell less its mirror image. A column then sums to its
                unit's "net".

        Returns:
            A `SpilloverTable`, which is a receiver x sender DataFrame with a column "from" and rows "to"
                and "net", and has `lower` and `upper` bounds and `to_latex`.

        Examples:
            >>> list(fit.spillovers().table(10).index[-3:])
            ['I', 'to', 'net']
        """
        steps = None if horizon is None else checks.horizon(horizon, least=0)
        checks.one_of("pairwise", pairwise, (False, True))
        if not len(self._draws):
            raise InputError("There are no effects, as rho is out of range in most draws. Check the fit.")
        if steps is None and not self._lasting.any():
            raise InputError(
                "There is no long run, as the total persistence is one or more in most draws. Give a finite "
                "horizon, as in `table(10)`."
            )
        draws = self._draws[self._lasting] if steps is None else self._draws
        found = spillover_table.effects(self._model, self._weights, draws, steps)
        restated = self._restated("short" if steps == 0 else "long")
        table = spillover_table.laid_out(self._model, found, steps, pairwise, self.level, restated)
        table.attrs = self.effects.attrs | table.attrs
        return table

    def response(self, unit: Any, horizon: int = 12) -> Response:
        """Compute the impulse response to a shock of 1 to one unit's log Y².

        Args:
            unit: The label of the unit that is hit.
            horizon: The number of periods after the shock.

        Returns:
            A `Response`, with a row for each step from 0 to `horizon`.

        Examples:
            >>> fit.spillovers().response("E", horizon=4).median.shape
            (5, 9)
        """
        steps = checks.horizon(horizon, least=0)
        (source,) = locate(as_index([unit]), self._units)
        if source < 0:
            raise InputError(f"There is no unit {show(unit)}. The units are {listing(self._units)}.")
        if not len(self._draws):
            raise InputError("There is no response, as rho is out of range in most draws. Check the fit.")
        draws, impulse = self._draws, np.zeros((1, 1, len(self._units)))
        impulse[..., source] = 1
        bands, others = np.zeros((3, steps + 1, len(self._units))), np.zeros((len(draws), steps + 1))
        for step, row in enumerate(impulse_responses(self._model, self._weights, draws, impulse, steps)):
            bands[:, step] = band(row[:, 0], self.level)
            others[:, step] = row[:, 0].sum(axis=1) - row[:, 0, source]
        index = pd.RangeIndex(steps + 1, name="step")
        median, lower, upper = (pd.DataFrame(part, index, self._units) for part in bands)
        return Response(median, lower, upper, flagged(self._table(others, index), self._model))

    def __repr__(self) -> str:
        kind = "robust" if self._model.robust else "credible"
        return f"Spillovers, with {100 * self.level:g}% {kind} intervals:\n{self.effects!r}"

    def _restated(self, run: str) -> str | None:
        return None if self._model.senders and run == "long" else _RESTATED[run]

    def _table(self, values: np.ndarray, rows: pd.Index) -> pd.DataFrame:
        with warnings.catch_warnings(
            action="ignore", category=RuntimeWarning
        ):  # where no draw has a long run
            return pd.DataFrame(band(values, self.level).T, index=rows, columns=list(BAND))


def spillovers(model: Model, draws: Draws, level: float, at: Any, inflation: Problem | None) -> Spillovers:
    """Spillovers through the networks in force `at` a date; by default the last."""
    panel, level = model.panel, checks.probability("level", level)
    if "shock" in panel.covariates:
        raise InputError("A covariate named 'shock' would be confused with the shock. Rename it and refit.")
    index = network_in_force(model, at)
    warn_about([inflation] if inflation else [])
    return Spillovers(model, draws, index, level, inflation)


def _stable_draws(
    model: Model, draws: Draws, weights: Multiplier, sums: dict[str, Combination]
) -> dict[str, np.ndarray]:
    """For each run, the draws in which its effects exist; none, unless they do in most."""
    if _within_bound(model, draws, weights.network):
        return dict.fromkeys(_RUNS, np.ones(len(draws), bool))
    eigenvalues = Eigenvalues(weights.network, weights.further)
    short, long = (eigenvalues.largest(sums[run]) < 1 for run in _RUNS)
    stable = {"short": short, "long": short & long}
    causes = {
        "short": ("ρ times an eigenvalue of the weights is one or more", "Short-run effects {}."),
        "long": (
            "The total persistence is one or more" if short.all() else "The process is not stable",
            "Long-run effects {}; use `table` or `response` with a finite horizon.",
        ),
    }
    for run, (cause, consequence) in causes.items():
        if (share := stable[run].mean()) < 1 - _NEGLIGIBLE_SHARE:
            outcome = "are those of the other draws" if share > 0.5 else "are given as NaN"
            warn(f"{cause} in {1 - share:.1%} of the draws.", consequence.format(outcome), StabilityWarning)
    return {run: used & (used.mean() > 0.5) for run, used in stable.items()}


def _within_bound(model: Model, draws: Draws, network: Matrix) -> bool:
    """Whether the prior's bound shows every draw to be stable, which saves finding eigenvalues."""
    covered = all(isinstance(t.signal, Windows) and t.stability_weight >= 1 for t in model.terms if t.signal)
    if not (covered and are_powers_of_m(term.operator for term in model.terms)):
        return False
    radius = 1.0 if model.normalize == "row" else stability_radius([network])
    return bool((stability(model.terms, draws.coefficients, radius) < 1).all())


def network_in_force(model: Model, at: Any) -> int:
    """Its index, at a date or else on the last row."""
    return model.panel.network_of_row[-1 if at is None else _row_at(model.panel.returns.index, at)]


def _row_at(rows: pd.Index, date: Any) -> int:
    problem = f"`at` must be a date from {show(rows[0])} on, like those of the returns, not {show(date)}."
    try:
        row = rows_before(rows, date, inclusive=True) - 1
    except InputError as error:
        raise InputError(problem) from error
    if row < 0:
        raise InputError(problem)
    return row


def _in_given_order(rows: pd.MultiIndex) -> pd.MultiIndex:
    """Levels in order of appearance, so that pandas takes the index as sorted and slices it quietly."""
    codes, levels = zip(*(pd.factorize(rows.get_level_values(name)) for name in rows.names), strict=True)
    return pd.MultiIndex(levels=levels, codes=codes, names=rows.names)
