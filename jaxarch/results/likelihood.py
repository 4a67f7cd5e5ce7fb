"""The pieces of the likelihood of the observed Y*, given a draw.

A period's density is |S| Π p(ε*), with S = I − ρM. Where cells are missing, their shocks are treated like the
factors, as unknowns that a draw fixes. The observed cells then have density |S| / |S_mm| Π p(ε*), with the
product over observed cells and S_mm the rows and columns of the missing ones.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator

import jax
import numpy as np
from scipy import sparse

from jaxarch.model import mixture
from jaxarch.model.spec import Model
from jaxarch.model.spectrum import summarize
from jaxarch.results import cells
from jaxarch.results.joint import Joint

# Every call has this length, so each function compiles once whatever the panel.
_VALUES_A_CALL = 2**16
_compiled_log_density = jax.jit(mixture.log_density)


def observed_shocks(model: Model, joint: Joint) -> Iterator[np.ndarray]:
    """ε* of the observed cells in row-major order, as (cell, draw), a few periods at a time."""
    observed = observed_cells(model)
    for block in cells.blocks(model, joint):
        if observed[block.periods].any():
            yield np.moveaxis(block.log_squares - block.log_h, 0, -1)[observed[block.periods]]


def observed_cells(model: Model) -> np.ndarray:
    return ~np.isnan(model.panel.log_squares[1:])


def log_density(shocks: np.ndarray) -> np.ndarray:
    """Of the mixture, with the indicators summed out."""
    return _in_calls(_compiled_log_density, shocks)


def over_indicators(shocks: np.ndarray) -> np.ndarray:
    """The means of log p(ε* | Z) and of Z, stacked, under each indicator's conditional given its shock."""
    return _in_calls(_over_indicators, shocks)


def component_log_density(shocks: np.ndarray, components: np.ndarray) -> np.ndarray:
    variances = mixture.VARIANCES[components]
    return -0.5 * (np.log(2 * np.pi * variances) + (shocks - mixture.MEANS[components]) ** 2 / variances)


def log_jacobian(model: Model, rho: np.ndarray) -> np.ndarray:
    """Σ_t log(|S| / |S_mm|) for each ρ."""
    return model._spectrum.log_jacobian(rho) - sum(len(at) * part for at, part in _of_gaps(model, rho))


def log_jacobian_by_period(model: Model, rho: np.ndarray) -> np.ndarray:
    """The terms of `log_jacobian`, as (period, ρ)."""
    in_force = model.panel.network_of_row[1:]
    used = np.unique(in_force)
    terms = np.empty((len(in_force), len(rho)))
    for index in used:
        if len(used) == 1:
            terms[:] = model._spectrum.log_jacobian(rho) / len(in_force)
        else:
            terms[in_force == index] = _log_determinant(model, model.panel.networks[index], rho)
    for periods, part in _of_gaps(model, rho):
        terms[periods] -= part
    return terms


def _of_gaps(model: Model, rho: np.ndarray) -> Iterator[tuple[list[int], np.ndarray]]:
    """log|S_mm| for each network and pattern of gaps that links missing cells, with its periods."""
    panel, patterns = model.panel, defaultdict(list)
    for period, missing in enumerate(~observed_cells(model)):
        if missing.any():
            patterns[panel.network_of_row[period + 1], tuple(np.flatnonzero(missing))].append(period)
    for (index, units), periods in patterns.items():
        among = panel.networks[index][list(units)][:, list(units)]
        if among.count_nonzero():
            yield periods, _log_determinant(model, among, rho)


def _log_determinant(model: Model, network: sparse.csr_array, rho: np.ndarray) -> np.ndarray:
    return summarize([network], np.zeros(1, int), model.panel.normalize is not None).log_jacobian(rho)


@jax.jit
def _over_indicators(shock: jax.Array) -> jax.Array:
    odds = mixture.component_odds(shock)
    terms = [
        -0.5 * (float(np.log(2 * np.pi * variance)) + (shock - float(mean)) ** 2 / float(variance))
        for mean, variance in zip(mixture.MEANS, mixture.VARIANCES, strict=True)
    ]
    density = sum(weight * term for weight, term in zip(odds, terms, strict=True))
    return jax.numpy.stack([density, sum(j * weight for j, weight in enumerate(odds))]) / sum(odds)


def _in_calls(function: Callable[[np.ndarray], jax.Array], values: np.ndarray) -> np.ndarray:
    """An elementwise `function` in float32, which is ample for one cell; sums over cells need float64."""
    padded = np.pad(values.astype(np.float32).ravel(), (0, -values.size % _VALUES_A_CALL))
    parts = [function(part) for part in padded.reshape(-1, _VALUES_A_CALL)]
    joined = np.concatenate(parts, axis=-1, dtype=float)[..., : values.size]
    return joined.reshape(joined.shape[:-1] + values.shape)
