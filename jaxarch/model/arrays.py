"""The model as a pytree of arrays, which compiled code takes as an argument and never as constants.

`Layout` gives the order of the coefficients θ. With an intercept, every column but the level's is centred,
which frees the level's prior from the unit of the returns and keeps float32 accurate.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg, sparse

from jaxarch.data.panel import mean_filled
from jaxarch.model import correlated_density, exposures, gaps, jacobian, unit_coefficients
from jaxarch.model.layout import LEVEL, Layout
from jaxarch.model.network import PanelWeights
from jaxarch.model.padding import padded, rounded_periods
from jaxarch.model.shocks import NORMAL
from jaxarch.model.signals import LinearSignal
from jaxarch.model.spec import Model
from jaxarch.model.terms import RHO, Term, stability_weights

Tree = TypeVar("Tree")

_USUAL_UNIT_VAR = 0.05
_JITTER = 1e-12


@dataclass(frozen=True)
class Structure:
    """The choices that change the compiled program."""

    layout: Layout
    intercept: str
    shrinkage: str | None
    persistent: bool
    shocks: str


class Senders(NamedTuple):
    signal: Any  # (T, n) as `Model.sender_signal`, and zero in padding
    weights: Any  # M, as `correlated_density.spatial_lag` takes it


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Arrays:
    """Data and prior constants: T periods, n units, p coefficients, q factors."""

    structure: Structure = field(metadata={"static": True})
    padding_mask: jax.Array  # (T,) one, but zero in periods at the end that only pad the arrays
    observed: jax.Array | None  # (T, n) the cells that the likelihood counts; None unless it skips gaps
    counts: jax.Array  # (n,) how many of them each unit has
    target: jax.Array  # (T, n) Y* from the second row on
    design: jax.Array  # (p, T, n) the columns of θ, less `centre`
    centre: jax.Array  # (p, n) so unit i's intercept is level + unit_effects[i] − θ·centre[:, i]
    unit_means: jax.Array  # (p, n) of `design`; only steers moves, so any values are valid
    gram: jax.Array  # (p, p) the cross products of `design` about `unit_means`; likewise
    whitening: jax.Array  # (p, p) unit upper triangular; θ is this times nearly uncorrelated coordinates
    white_gram: jax.Array  # (p, p) in those, the cross products of what unit effects cannot absorb
    coefficient_mean: jax.Array  # (p,)
    coefficient_precision: jax.Array  # (p,) zero for ρ
    stability_scale: jax.Array  # (bounded,) stable while Σ scale |θ| < 1
    loading_mean: jax.Array
    loading_var: jax.Array
    loading_mask: jax.Array  # (n, q) one where the loading is free
    intercept_scale: jax.Array
    lasso_c: jax.Array
    lasso_d: jax.Array
    nu_mean: jax.Array
    jacobian: jacobian.Jacobian | None  # None where ρ is held at zero
    jacobian_shares: jax.Array  # (T,) each period's share of it
    gaps: gaps.Gaps | None  # those that are drawn
    common: exposures.CommonPaths | None  # what the exposures multiply
    correlated: correlated_density.Correlated | None
    senders: Senders | None
    unit_mean_directions: jax.Array  # (c, n, K) as in `unit_coefficients`
    coordinates: Any = None  # those of the Hamiltonian move, once they are found

    @property
    def conjugate(self) -> bool:
        """As `Model.conjugate`."""
        return self.common is None and self.correlated is None and self.senders is None

    @property
    def unit_columns(self) -> tuple[int, int, int]:
        """How many effects, exposures and shock loadings each unit has."""
        paths = len(self.common.means) if self.common else 0
        return (
            int(self.structure.intercept == "unit"),
            paths,
            self.correlated.rotations.shape[2] if self.correlated else 0,
        )

    @property
    def unit_paths(self) -> np.ndarray:
        """On the host, the regressors of those effects and exposures."""
        constant = np.tile(np.asarray(self.padding_mask)[:, None], self.unit_columns[0])
        return np.hstack([constant, self.common.white]) if self.common else constant

    @property
    def periods(self) -> jax.Array:
        return self.padding_mask.sum()

    @property
    def cells(self) -> jax.Array:
        return self.counts.sum()

    @property
    def cell_mask(self) -> jax.Array:
        """(T n,) false in padding and in skipped gaps."""
        if self.observed is not None:
            return self.observed.ravel()
        return jnp.arange(self.target.size) < self.periods.astype(int) * self.target.shape[1]


def host_arrays(model: Model, pad: bool = False) -> Arrays:
    """The model's arrays, still in NumPy and float64. `pad` rounds their sizes up, for the same posterior."""
    prior, layout = model.prior, model.layout
    filled = mean_filled(model.log_squares)
    target = filled[1:]

    def joined(level: Any, of_term: Callable[[Term], Any], *shape: int) -> np.ndarray:
        parts = {term.name: np.broadcast_to(of_term(term), (term.size, *shape)) for term in model.terms}
        return layout.join(parts | {LEVEL: np.full((1, *shape), level)})

    weights, operators = PanelWeights(model.panel), {term.operator for term in model.terms}
    row_sums = {
        operator: operator.apply(np.ones(target.shape), weights).mean(axis=0) for operator in operators
    }
    centre = joined(0.0, lambda term: _centre(model, term, filled, row_sums[term.operator]), target.shape[1])
    periods = rounded_periods(*target.shape) if pad else len(target)
    counted = ~np.isnan(model.panel.log_squares[1:]) | (model.gaps != "skip")
    counts = counted.sum(axis=0).astype(float)
    # Filled in place, because on a large panel each copy costs as much as computing the columns.
    design = np.zeros((len(centre), periods, len(counts)))
    columns = {term.name: model.columns(term, filled) for term in model.terms} | {LEVEL: 1.0}
    for name, part in layout.split(design[:, : len(target)]).items():
        np.subtract(columns.pop(name), layout.split(centre)[name][:, None], out=part, where=counted)
    unit_means, flat = design.sum(axis=1) / np.maximum(counts, 1), design.reshape(len(design), -1)
    gram = flat @ flat.T - counts * unit_means @ unit_means.T
    precision = 1 / joined(prior.intercept_var, lambda term: term.prior_var)
    leaves: dict = {
        "padding_mask": padded(np.ones(len(target)), periods),
        "observed": None if counted.all() else padded(counted, periods),
        "counts": counts,
        "target": padded(target, periods),
        "design": design,
        "centre": centre,
        "unit_means": unit_means,
        "gram": gram,
        **_whitening(model, gram, unit_means, counts, precision),
        "coefficient_mean": joined(target.mean() - NORMAL.log_mean, lambda term: term.prior_mean),
        "coefficient_precision": precision,
        "jacobian_shares": padded(jacobian.shares(model.panel, counted, RHO in layout), periods),
        "common": _common_paths(model, periods) if model.exposures else None,
        "correlated": correlated_density.host_arrays(model, counted, periods, pad)
        if model.correlated
        else None,
        "senders": _senders(model, periods, pad) if model.senders else None,
        "unit_mean_directions": np.zeros(0),
        "stability_scale": joined(0.0, lambda term: stability_weights(term, model.radius))[-layout.bounded :],
        "loading_mask": model.loading_mask.astype(float),
    }
    for name in ("loading_mean", "loading_var", "intercept_scale", "lasso_c", "lasso_d", "nu_mean"):
        leaves[name] = np.asarray(getattr(prior, name))
    structure = Structure(layout, model.intercept, model.shrinkage, model.persistent, model.shocks)
    table = jacobian.tabulate(model.spectrum, pad) if RHO in layout else None
    drawn = gaps.locate(model.panel, periods, pad) if model.gaps != "skip" else None
    arrays = Arrays(structure, jacobian=table, gaps=drawn, **leaves)
    if model.conjugate:
        return arrays
    means: Any = unit_coefficients.mean_directions(model, design, arrays.unit_paths, padded(counted, periods))
    if model.exposures and (real := model.panel.real_networks):
        unshuffled = model.with_panel(replace(model.panel, networks=real, real_networks=()))
        means = host_arrays(unshuffled, pad).unit_mean_directions
    return replace(arrays, unit_mean_directions=means)


def to_device(arrays: Tree, device: jax.Device | None = None) -> Tree:
    """The arrays in JAX's current precision."""
    return jax.device_put(jax.tree.map(lambda leaf: np.asarray(leaf, jnp.result_type(leaf)), arrays), device)


def _whitening(
    model: Model, gram: np.ndarray, unit_means: np.ndarray, counts: np.ndarray, prior_precision: np.ndarray
) -> dict[str, np.ndarray]:
    """By the expected precision of θ. A triangle leaves ρ, which comes last, as a coordinate of its own."""
    has_effects = model.intercept == "unit"
    weights = counts / (1 / NORMAL.information + counts * has_effects * _USUAL_UNIT_VAR)
    precision = NORMAL.information * gram + weights * unit_means @ unit_means.T + np.diag(prior_precision)
    root = np.linalg.cholesky(precision + _JITTER * np.diag(np.diag(precision)))
    whitening = linalg.solve_triangular(root / np.diag(root), np.eye(len(root)), lower=True).T
    unabsorbed = gram if has_effects else gram + counts * unit_means @ unit_means.T
    return {"whitening": whitening, "white_gram": whitening.T @ unabsorbed @ whitening}


def _common_paths(model: Model, periods: int) -> exposures.CommonPaths:
    found = exposures.whitened(model.common_paths, model.exposures)
    return found._replace(white=padded(found.white, periods))


def _senders(model: Model, periods: int, pad: bool) -> Senders:
    networks = tuple(sparse.csr_array(network.toarray()) for network in model.panel.networks)
    weights = correlated_density.device_weights(
        networks, padded(model.panel.network_of_row[1:], periods), pad
    )
    return Senders(padded(model.sender_signal, periods), weights)


def _centre(model: Model, term: Term, filled: np.ndarray, row_sums: np.ndarray) -> np.ndarray:
    """What each column would be if every Y* were at the panel's mean, and every other value at its own."""
    if model.intercept == "none":
        return np.zeros(1)
    if isinstance(term.signal, LinearSignal):
        typical = term.signal.long_run_sum() * filled[1:].mean()
    else:
        typical = model.values(term, filled).mean(axis=(1, 2))
    return typical[:, None] * (row_sums if model.intercept == "unit" else row_sums.mean())
