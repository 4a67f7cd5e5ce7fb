"""The prior means of each unit's own coefficients: its intercept, its exposures and its shocks' loadings.

Each of those K columns is normal across the units, with a learned variance. Shrunk toward zero, a column
that is smooth across the network would be taken for a network effect, which explains it at less cost. So
the means follow the network terms' own projections, with free slopes (Mundlak, 1978). The network's
coefficients then rest only on what no unit's exposures could explain.
"""

from typing import NamedTuple

import numpy as np

from jaxarch.model.layout import LEVEL
from jaxarch.model.spec import Model

SCALE_OF_EXPOSURES, SCALE_OF_LOADINGS = 0.5, 1.0
"""Of the half-normal priors on a column's standard deviation."""

_RIDGE = 0.05


class Projections(NamedTuple):
    """Each unit's regressions of the p columns on k paths."""

    slopes: np.ndarray  # (p, n, k)
    squares: np.ndarray  # (n, k) of each path, over the unit's periods
    explained: np.ndarray  # (p, p) the fall in the columns' cross products


def projections(design: np.ndarray, paths: np.ndarray, counted: np.ndarray) -> Projections:
    """`paths` has the constant first."""
    products = np.tensordot(counted.T, paths[:, :, None] * paths[:, None], 1)
    counts, identity = counted.sum(axis=0), np.eye(paths.shape[1])
    # Over a short stretch the paths are nearly collinear, so the slopes shrink with the periods missed.
    ridge = 1e-2 + np.outer(_RIDGE * (counts.max() - counts), np.arange(len(identity)) > 0)
    moments = design.swapaxes(1, 2) @ paths
    slopes = np.einsum("nab,pnb->pna", np.linalg.inv(products + ridge[:, None] * identity), moments)
    explained = np.tensordot(slopes, moments + ridge * slopes, ((1, 2), (1, 2)))
    return Projections(slopes, np.diagonal(products, axis1=1, axis2=2), explained)


def mean_directions(model: Model, design: np.ndarray, paths: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """(c, n, K) the prior means are these times `Parameters.between`. `paths` has the constant first."""
    units, factors = model.rough_correlation.loadings.shape if model.correlated else (counted.shape[1], 0)
    linked = {term.name: np.full(term.size, bool(term.network and term.channel)) for term in model.terms}
    chosen = model.layout.join(linked | {LEVEL: False}) & bool(model.exposures)
    slopes = projections(design[chosen], paths, counted).slopes
    slopes = np.concatenate([slopes - slopes.mean(axis=1, keepdims=True), _common_responses(model, paths)])
    directions = np.zeros((len(slopes) + factors, units, paths.shape[1] + factors))
    directions[: len(slopes), :, : paths.shape[1]] = slopes
    directions[len(slopes) :, :, paths.shape[1] :] = np.eye(factors)[:, None]
    return directions


def _common_responses(model: Model, paths: np.ndarray) -> np.ndarray:
    """Under senders, a free mean for the exposures to each principal component.

    The units that feel a shared volatility most are the best measure of it. If all units could not follow
    that measure, they would take those units for senders.
    """
    free = np.flatnonzero(np.arange(paths.shape[1] - 1) % max(model.exposures, 1) * model.senders)
    return np.repeat(np.eye(paths.shape[1])[1 + free, None], model.panel.returns.shape[1], axis=1)
