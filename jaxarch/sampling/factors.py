"""The factors given the loadings: one small regression a period, chained in time when they persist."""

import jax
import jax.numpy as jnp

from jaxarch.model.arrays import Arrays
from jaxarch.sampling import gaussian
from jaxarch.sampling.indicators import Cells
from jaxarch.sampling.noise import Noise
from jaxarch.sampling.state import State


def innovation_variance(persistence: jax.Array) -> jax.Array:
    """1 − ψ², factored: the plain form rounds differently from kernel to kernel as |ψ| nears one."""
    return (1 - persistence) * (1 + persistence)


def innovations(paths: jax.Array, persistence: jax.Array) -> jax.Array:
    """The standard normal shocks behind stationary, unit-variance AR(1) `paths` (T, q)."""
    later = (paths[1:] - persistence * paths[:-1]) * jax.lax.rsqrt(innovation_variance(persistence))
    return jnp.concatenate([paths[:1], later])


def whitened(
    arrays: Arrays, state: State, weights: jax.Array, weighted: jax.Array
) -> tuple[jax.Array, gaussian.Colour]:
    """Whiten Λ′W_t c for each c in `weighted` (r, T, n), already times the weights; the result is (q, r, T).

    The last c must be the residuals. With the prior's part added, it becomes the conditional's gradient.
    """
    loadings, (periods, count) = state.loadings.T, state.factors.shape
    pairs = (loadings[:, None] * loadings).reshape(count * count, -1)
    precision = (pairs @ weights.T).reshape(count, count, periods)
    columns = jnp.moveaxis(weighted @ state.loadings, -1, 0)
    identity = jnp.eye(count)[:, :, None]
    is_residual = (jnp.arange(len(weighted)) == len(weighted) - 1)[:, None]
    paths = state.factors.T
    if not arrays.structure.persistent:
        return gaussian.whiten(precision + identity, columns - is_residual * paths[:, None])
    psi = state.persistence[:, None]
    inner = (jnp.arange(periods) > 0) & (jnp.arange(periods) < periods - 1)
    variance = innovation_variance(psi)
    diagonal, coupling = (1 + inner * psi**2) / variance, -psi / variance
    padded = jnp.pad(paths, ((0, 0), (1, 1)))
    prior_pull = diagonal * paths + coupling * (padded[:, :-2] + padded[:, 2:])
    return gaussian.whiten_chain(
        precision + identity * diagonal, coupling[:, 0], columns - is_residual * prior_pull[:, None]
    )


def draw(noise: Noise, arrays: Arrays, state: State, cells: Cells) -> State:
    white, colour = whitened(arrays, state, cells.weights, (cells.weights * cells.residuals)[None])
    return state._replace(factors=state.factors + colour(gaussian.white_step(noise, white[:, 0], 0.0)).T)
