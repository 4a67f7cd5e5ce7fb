"""Draw panels from the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import linalg

from jaxarch.data.assemble import assemble
from jaxarch.errors import InputError
from jaxarch.model import checks
from jaxarch.model.spectrum import stability_radius


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated panel, ready for `fit`, and the truth behind it."""

    returns: pd.DataFrame
    weights: Any
    exog: dict[str, pd.DataFrame] | None
    log_volatility: pd.DataFrame
    """The true log h for every row of `returns` but the first."""

    loadings: pd.DataFrame
    factors: pd.DataFrame
    truth: dict[str, Any]
    """The values of rho, gamma, delta, beta and intercept."""


def simulate(
    weights: Any = None,
    periods: int = 100,
    *,
    rho: float = 0.16,
    gamma: float | Sequence[float] = 0.15,
    delta: float | Sequence[float] = 0.2,
    beta: float | Sequence[float] = -2.0,
    factors: int = 2,
    intercept: float | Sequence[float] = 0.0,
    loading_var: float = 1.0,
    normalize: str | None = "row",
    windows: Sequence[int] = (1,),
    persistence: float | Sequence[float] = 0.0,
    clusters: Any = None,
    missing: float = 0.0,
    burn_in: int = 100,
    seed: int = 0,
) -> Simulation:
    """Simulate `periods` + 1 rows of returns with normal shocks. The defaults are the paper's design.

    Args:
        weights: Any form that `fit` takes; by default a 7 x 7 queen lattice. Weights that change over time
            are keyed by the row number, from 0, at which each comes into force.
        beta: One coefficient for each covariate, drawn uniform on (0, 1); `()` gives none.
        intercept: One level, or one for each unit.
        persistence: The factors' AR(1) coefficient, or one for each.
        missing: The share of cells, chosen at random, to blank in `returns`.
        burn_in: Periods drawn and discarded, so that the first row is a stationary draw.
    """
    rng = np.random.default_rng(checks.whole_number("seed", seed, least=0))
    rows = checks.whole_number("periods", periods, least=3) + 1
    total = rows + checks.whole_number("burn_in", burn_in, least=0)
    if weights is None:
        from jaxarch.data.weights import lattice

        weights = lattice(7, 7, contiguity="queen")
    labels = _unit_labels(weights)
    units = len(labels)
    # Stand-in returns let the weights go through the same checks and normalisation as in a fit.
    stand_in = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, units)), columns=labels)
    panel = assemble(stand_in, weights, normalize=normalize)
    windows = checks.windows(windows, periods)
    gammas, deltas = _each("gamma", gamma, len(windows)), _each("delta", delta, len(windows))
    betas = _each("beta", beta, np.size(beta))
    for name, value in (("rho", rho), ("loading_var", loading_var), ("missing", missing)):
        if not isinstance(value, Real) or not np.isfinite(value):
            raise InputError(f"{name} must be one finite number, not {value!r}.")
    radius = 1.0 if normalize else stability_radius(panel.networks)
    if not (reach := radius * (abs(rho) + np.abs(deltas).sum()) + np.abs(gammas).sum()) < 1:
        raise InputError(
            f"The process is not stable: {radius:.3g} (|rho| + |delta|) + |gamma| is {reach:.3g}. "
            "Bring it under 1, or normalise the weights."
        )
    if not (0 <= missing < 1 and loading_var >= 0):
        raise InputError("missing must lie in [0, 1), and loading_var must not be negative.")

    names, mask = checks.factor_layout(
        checks.whole_number("factors", factors, least=0), checks.clusters(clusters, labels), units
    )
    loadings = mask * rng.normal(scale=np.sqrt(loading_var), size=mask.shape)
    paths = _factor_paths(rng, _each("persistence", persistence, len(names)), total)
    covariates = rng.uniform(size=(total, units, len(betas)))
    shocks = rng.normal(size=(total, units))
    forcing = _each("intercept", intercept, units) + covariates @ betas + paths @ loadings.T
    forcing += np.log(shocks**2)

    solvers = [linalg.splu(sparse.csc_array(sparse.eye_array(units) - rho * m)) for m in panel.networks]
    log_squares = np.zeros((total + 1, units))
    for row, index in enumerate(np.pad(panel.network_of_row, (burn_in, 0), mode="edge"), start=1):
        past = np.array([log_squares[max(row - window, 0) : row].mean(axis=0) for window in windows])
        lagged = gammas @ past + panel.networks[index] @ (deltas @ past)
        log_squares[row] = solvers[index].solve(lagged + forcing[row - 1])

    if np.abs(log_squares).max() > np.log(np.finfo(float).max):
        raise InputError("The returns are too large or too small to hold. Bring intercept and beta nearer 0.")

    def frame(values: np.ndarray, columns: Any = labels) -> pd.DataFrame:
        return pd.DataFrame(values[-rows:], index=pd.RangeIndex(rows, name="time"), columns=columns)

    returns = frame(np.sign(shocks) * np.exp(log_squares[1:] / 2))
    return Simulation(
        returns=returns.mask(rng.uniform(size=returns.shape) < missing),
        weights=weights,
        exog={f"x{j + 1}": frame(covariates[..., j]) for j in range(len(betas))} or None,
        log_volatility=frame(log_squares[1:] - np.log(shocks**2)).iloc[1:],
        loadings=pd.DataFrame(loadings, index=labels, columns=names),
        factors=frame(paths, names).iloc[1:],
        truth={"rho": rho, "gamma": gamma, "delta": delta, "beta": beta, "intercept": intercept},
    )


def _each(name: str, value: Any, count: int) -> np.ndarray:
    values = np.asarray(value)
    if values.dtype.kind not in "iuf" or values.shape not in ((), (count,)) or not np.isfinite(values).all():
        raise InputError(f"{name} must be one finite number or a list of {count}, not {value!r}.")
    return np.broadcast_to(values.astype(float), (count,))


def _factor_paths(rng: np.random.Generator, persistence: np.ndarray, periods: int) -> np.ndarray:
    if (np.abs(persistence) >= 1).any():
        raise InputError("persistence must lie strictly between -1 and 1.")
    paths = rng.normal(size=(periods, len(persistence)))
    for row in range(1, periods):
        paths[row] = persistence * paths[row - 1] + np.sqrt(1 - persistence**2) * paths[row]
    return paths


def _unit_labels(weights: Any) -> pd.Index:
    if isinstance(weights, dict):
        return _unit_labels(next(iter(weights.values())))
    if isinstance(weights, pd.DataFrame):
        return weights.index
    for attribute in ("unique_ids", "id_order", "nodes"):  # libpysal Graph, libpysal W, networkx
        if hasattr(weights, attribute):
            return pd.Index(list(getattr(weights, attribute)), tupleize_cols=False)
    return pd.RangeIndex(np.shape(weights)[0])
