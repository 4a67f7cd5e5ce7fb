"""Forecasts of variance, volatility and tail risk from the posterior predictive distribution."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxarch.data.covariates import align_covariates
from jaxarch.data.networks import align_networks
from jaxarch.data.notes import count, first_cell, listing, warn
from jaxarch.errors import InfiniteMomentWarning, InputError
from jaxarch.model import checks
from jaxarch.results.dynamics import moments, tails
from jaxarch.results.dynamics.bands import band, probability
from jaxarch.results.dynamics.dates import target_dates
from jaxarch.results.dynamics.equation import Draws, Multiplier, Past, log_shocks
from jaxarch.results.update import require_stable

if TYPE_CHECKING:
    from scipy import sparse

    from jaxarch.data.panel import Panel
    from jaxarch.results.fit import Fit

_PATHS = 4000
_MOST_CELLS = 50_000_000
_UNITS_A_BLOCK = 256


class Forecast:
    """What `Fit.forecast` returns. Every frame is target date x unit, in the units of the returns."""

    def __init__(
        self,
        dates: pd.Index,
        units: pd.Index,
        variances: np.ndarray,
        rest: np.ndarray,
        shocks: moments.ShockTerms,
        seed: int,
    ) -> None:
        self._dates, self._units, self._seed = dates, units, seed
        self._variances = variances  # (step, draw, unit)
        self._rest = rest  # (step, draw, replica, unit) samples of Y* less its own shock's part
        self._own, self._lowest = shocks.own[:, None], shocks.lowest

    @property
    def variance(self) -> pd.DataFrame:
        """E[Y² | past]: each draw's closed form, averaged over the draws."""
        return self._frame(self._variances.mean(axis=1))

    @property
    def volatility(self) -> pd.DataFrame:
        """The square root of `variance`."""
        return self.variance**0.5

    def volatility_interval(self, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Credible bounds on `volatility`: doubt about the parameters, present factors and missing cells."""
        _, lower, upper = band(np.sqrt(self._variances), level, axis=1)
        return self._frame(lower), self._frame(upper)

    def log_volatility(self, quantile: float = 0.5) -> pd.DataFrame:
        """A predictive quantile of log h, future shocks included. It continues `Fit.log_volatility`."""
        quantile = probability("quantile", quantile)
        feedback = (self._own - 1) * log_shocks(np.random.default_rng([self._seed, 1]), self._rest.shape[1:])
        return self._frame([np.quantile(rest + feedback, quantile, axis=(0, 1)) for rest in self._rest])

    def value_at_risk(self, level: float = 0.05) -> pd.DataFrame:
        """The loss in that one period which is exceeded with probability `level`, as a positive number."""
        return self._tail(tails.value_at_risk, level)

    def expected_shortfall(self, level: float = 0.05) -> pd.DataFrame:
        """The mean loss when the value at risk is exceeded, as a positive number."""
        return self._tail(tails.expected_shortfall, level).mask(self._lowest <= -1, np.inf)

    def table(self, level: float = 0.95, risk: float = 0.05) -> pd.DataFrame:
        """One row for each date and unit, with a `level` interval and the tail measures at `risk`."""
        lower, upper = self.volatility_interval(level)
        frames = {
            "variance": self.variance,
            "volatility": self.volatility,
            "volatility_lower": lower,
            "volatility_upper": upper,
            "value_at_risk": self.value_at_risk(risk),
            "expected_shortfall": self.expected_shortfall(risk),
        }
        names = [self._dates.name or "date", self._units.name or "unit"]
        rows = pd.MultiIndex.from_product([self._dates, self._units], names=names)
        return pd.DataFrame({name: frame.to_numpy().ravel() for name, frame in frames.items()}, index=rows)

    def __repr__(self) -> str:
        size = f"{count(len(self._dates), 'period')} for {count(len(self._units), 'unit')}"
        return f"Forecast of {size}. Volatility:\n{self.volatility!r}"

    def _tail(self, measure: Callable[..., np.ndarray], level: float) -> pd.DataFrame:
        level = tail_level(level)
        blocks = [
            np.s_[..., first : first + _UNITS_A_BLOCK] for first in range(0, len(self._units), _UNITS_A_BLOCK)
        ]
        return self._frame(
            [
                np.concatenate([measure(rest[at], self._own[at], level) for at in blocks])
                for rest in self._rest
            ]
        )

    def _frame(self, values: Any) -> pd.DataFrame:
        return pd.DataFrame(np.asarray(values, dtype=float), index=self._dates, columns=self._units)


def tail_level(level: float) -> float:
    if probability("The tail's level", level) >= 0.5:
        raise InputError(f"The level is the tail's probability, under 0.5: for 95%, use 0.05, not {level!r}.")
    return float(level)


def forecast(
    fit: Fit,
    horizon: int = 1,
    exog: Any = None,
    *,
    dates: Any = None,
    weights: Any = None,
    keep: int | None = None,
    seed: int = 0,
) -> Forecast:
    """Forecast the `horizon` periods after the fit's last row. `Fit.forecast` describes the arguments."""
    panel, windows = fit.model.panel, fit.model.windows
    sample = Draws.of(fit, None if keep is None else checks.whole_number("keep", keep, least=1))
    steps, units = checks.whole_number("horizon", horizon, least=1), panel.returns.columns
    rng = np.random.default_rng(checks.whole_number("seed", seed, least=0))
    replicas = _replicas(steps, len(sample), len(units))
    targets = target_dates(panel.returns.index, steps, dates)
    labels = pd.RangeIndex(1, steps + 1, name="step") if targets is None else targets
    covariates = _covariates(panel, exog, labels, by_position=targets is None)
    network = _network(panel, weights, labels, sample)

    shocks = moments.shock_terms(sample, network, windows, steps)
    variances = shocks.log_mean  # completed in place, to spare memory
    rest = np.empty((steps, len(sample), replicas, len(units)), dtype=np.float32)
    held = max(windows) + (min(steps, max(windows)) + 4) * (replicas + sample.factors.shape[2])
    for block in sample.blocks(len(units) * held):
        part = sample[block]
        multiplier = Multiplier(part.rho, network)
        past = part.past(panel.log_squares, windows, len(panel.returns))
        centres = part.propagate(past, multiplier, _known_drivers(part, covariates))
        noises = simulate_noise(part, multiplier, windows, shocks.own[block], replicas, rng)
        variances[:, block] += moments.factor_variances(part, multiplier, windows, steps) / 2
        for step, (centre, noise) in enumerate(zip(centres, noises, strict=False)):
            variances[step, block] += centre[:, 0]
            rest[step, block] = centre + noise
    np.exp(variances, out=variances)
    warn_of_infinite(np.isinf(variances).mean(axis=1), labels, units)
    return Forecast(labels, units, variances, rest, shocks, seed)


def simulate_noise(
    draws: Draws,
    multiplier: Multiplier,
    windows: Sequence[int],
    own: np.ndarray,
    replicas: int,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Step after step, what new shocks and factor innovations add to Y*, but for the latest own shock."""
    past, psi = Past(windows), draws.persistence[:, None]
    factors = np.zeros((len(draws), replicas, psi.shape[2]))
    while True:
        factors = psi * factors + np.sqrt(1 - psi**2) * rng.standard_normal(factors.shape)
        shocks = log_shocks(rng, (len(draws), replicas, own.shape[1]))
        (row,) = draws.propagate(past, multiplier, [draws.loaded(factors) + shocks], tolerance=1e-5)
        yield row - own[:, None] * shocks


def warn_of_infinite(share_of_draws: np.ndarray, dates: pd.Index, units: pd.Index) -> None:
    if share_of_draws.any():
        warn(
            f"The variance does not exist for {count(np.count_nonzero(share_of_draws), 'forecast')}, first "
            f"{first_cell(share_of_draws > 0, dates, units)}, and is given as inf: in up to "
            f"{share_of_draws.max():.1%} of the draws, a shock enters the log-square with a weight of "
            "-1/2 or less, as a strongly negative rho, gamma or delta makes it.",
            "Value at risk and the quantiles of log h remain valid.",
            InfiniteMomentWarning,
        )


def _known_drivers(draws: Draws, covariates: np.ndarray) -> Iterator[np.ndarray]:
    for step, values in enumerate(covariates, start=1):
        yield draws.level(values) + draws.loaded((draws.persistence**step * draws.factors[:, -1])[:, None])


def _replicas(steps: int, draws: int, units: int) -> int:
    """How many future paths to simulate from each draw."""
    room = _MOST_CELLS // (steps * units)
    if draws > room:
        remedy = f"pass keep={room} or fewer" if room >= 50 else "use fewer units"
        raise InputError(
            f"{count(steps, 'step')} for {count(units, 'unit')} and {count(draws, 'draw')} would take "
            f"too much memory. Shorten the horizon, or {remedy}."
        )
    return min(-(-_PATHS // draws), room // draws)


def _covariates(panel: Panel, exog: Any, dates: pd.Index, by_position: bool) -> np.ndarray:
    needed = f"{listing(panel.covariates)} for {listing(dates, 3)}"
    if exog is None and panel.covariates:
        raise InputError(
            f"The forecast needs future covariates: pass `exog` with {needed}. A number, as in "
            f"exog={{{panel.covariates[0]!r}: 0.0}}, holds a covariate at that value."
        )
    if exog is not None and not panel.covariates:
        raise InputError("The model has no covariates. Leave `exog` out.")

    def held(value: Any) -> Any:
        return np.full(len(dates), value) if isinstance(value, Real) else value

    exog = {name: held(value) for name, value in exog.items()} if isinstance(exog, Mapping) else held(exog)
    try:
        units = panel.returns.columns
        return align_covariates(exog, dates, units, names=panel.covariates, by_position=by_position)[0]
    except InputError as error:
        raise InputError(
            f"`exog` must give {needed}, the forecast's own rows (`dates` sets them). {error}"
        ) from error


def _network(panel: Panel, weights: Any, dates: pd.Index, draws: Draws) -> sparse.csr_array:
    if weights is None:
        return panel.networks[panel.network_of_row[-1]]
    given = align_networks(weights, dates, panel.returns.columns, panel.normalize, panel.weights_scale)
    if len(given.matrices) > 1:
        raise InputError(
            "A forecast uses one network throughout. Pass one, or end the horizon at the change."
        )
    require_stable(draws, given.matrices[0], panel.normalize)
    return given.matrices[0]
