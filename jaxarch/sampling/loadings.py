"""The loadings given the factors: one small regression a unit.

A unit effect is a loading on a factor that is always one, so the two are drawn together.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxarch.model.arrays import Arrays
from jaxarch.sampling import gaussian
from jaxarch.sampling.indicators import Cells
from jaxarch.sampling.noise import Noise
from jaxarch.sampling.state import State


class Columns(NamedTuple):
    """The c columns of loadings, then of unit effects where the model has them, with their prior."""

    values: jax.Array  # (c, n)
    paths: jax.Array  # (c, T) what each multiplies
    free: jax.Array  # (c, n)
    mean: jax.Array  # (c,)
    variance: jax.Array  # (c,)


def columns(arrays: Arrays, state: State) -> Columns:
    mean = jnp.full_like(state.tau2, arrays.loading_mean)
    loadings = Columns(state.loadings.T, state.factors.T, arrays.loading_mask.T, mean, state.tau2)
    if arrays.structure.intercept != "unit":
        return loadings
    periods, units = arrays.target.shape
    effects = Columns(state.unit_effects, jnp.ones(periods), jnp.ones(units), jnp.zeros(()), state.unit_var)
    return jax.tree.map(lambda many, one: jnp.concatenate([many, one[None]]), loadings, effects)


def with_columns(arrays: Arrays, state: State, new: Columns) -> State:
    count = len(state.tau2)
    state = state._replace(
        loadings=new.values[:count].T, factors=new.paths[:count].T, tau2=new.variance[:count]
    )
    if arrays.structure.intercept != "unit":
        return state
    return state._replace(unit_effects=new.values[count], unit_var=new.variance[count])


def unit_sums(paths: jax.Array, weights: jax.Array, weighted: jax.Array) -> tuple[jax.Array, jax.Array]:
    """F′W_iF as (c, c, n), and F′W_i x as (c, r, n) for each x in `weighted` (r, T, n)."""
    count = len(paths)
    pairs = (paths[:, None] * paths).reshape(count * count, -1)
    sums = jnp.broadcast_to(paths, (len(weighted), *paths.shape)) @ weighted
    return (pairs @ weights).reshape(count, count, -1), jnp.swapaxes(sums, 0, 1)


def whitened(current: Columns, precision: jax.Array, sums: jax.Array) -> tuple[jax.Array, gaussian.Colour]:
    """Add the prior to `unit_sums` and whiten. The last x must be the residuals; fixed loadings stay put."""
    precision += jnp.diag(1 / current.variance)[:, :, None]
    prior_pull = (current.values - current.mean[:, None]) / current.variance[:, None]
    is_residual = (jnp.arange(sums.shape[1]) == sums.shape[1] - 1)[:, None]
    white, colour = gaussian.whiten(
        gaussian.restricted(precision, current.free),
        (sums - is_residual * prior_pull[:, None]) * current.free[:, None],
    )
    return white, lambda values: colour(values) * current.free


def draw(noise: Noise, arrays: Arrays, state: State, cells: Cells, memory: float = 0.0) -> State:
    current = columns(arrays, state)
    white, colour = whitened(
        current, *unit_sums(current.paths, cells.weights, (cells.weights * cells.residuals)[None])
    )
    change = colour(gaussian.white_step(noise, white[:, 0], memory))
    return with_columns(arrays, state, current._replace(values=current.values + change))
