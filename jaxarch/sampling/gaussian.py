"""Many small Gaussians at once, given by their precision P = LL′. The batch is the last axis."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxarch.sampling.noise import Noise

Colour = Callable[[jax.Array], jax.Array]
"""v ↦ L′⁻¹v, which turns white noise into a draw of covariance P⁻¹."""
_MOST_UNROLLED = 3


@jax.jit
def eliminate(precision: jax.Array, columns: jax.Array) -> tuple[jax.Array, jax.Array]:
    """L⁻¹ `columns` and L⁻¹, for `precision` (d, d, ...) and `columns` (d, r, ...).

    Row operations on the whole batch: LAPACK would be called once for each matrix. Small ones are unrolled,
    which saves launches; a large one would take seconds to compile.
    """
    size = len(precision)
    over_batch = (1,) * (precision.ndim - 2)
    identity = jnp.broadcast_to(jnp.eye(size).reshape(size, size, *over_batch), precision.shape)
    position = jnp.arange(size).reshape(size, 1, *over_batch)

    def clear_below(pivot: jax.Array | int, table: jax.Array) -> jax.Array:
        row = jax.lax.dynamic_index_in_dim(table, pivot, keepdims=False)
        row *= jax.lax.rsqrt(jax.lax.dynamic_index_in_dim(row, pivot))
        below = jnp.where(position > pivot, table - row[:size, None] * row, table)
        return jnp.where(position == pivot, row, below)

    table = jnp.concatenate([precision, columns, identity], axis=1)
    if size > _MOST_UNROLLED:
        table = jax.lax.fori_loop(0, size, clear_below, table)
    else:
        for pivot in range(size):
            table = clear_below(pivot, table)
    return table[:, size:-size], table[:, -size:]


def inverse_root(precision: jax.Array) -> jax.Array:
    """L⁻¹."""
    return eliminate(precision, precision[:, :0])[1]


def whiten(precision: jax.Array, columns: jax.Array) -> tuple[jax.Array, Colour]:
    """L⁻¹ `columns`, and the map back, for independent Gaussians."""
    white, inverse = eliminate(precision, columns)
    return white, lambda values: jnp.sum(inverse * values[:, None], axis=0)


def white_step(noise: Noise, white_gradient: jax.Array, memory: float) -> jax.Array:
    """The change, in whitened coordinates, that keeps `memory` times the distance from the mean.

    Zero memory is a Gibbs draw. Negative memory over-relaxes: it lands on the far side of the mean
    (Adler, 1981). Any value in (−1, 1) leaves the Gaussian invariant.
    """
    return (1 - memory) * white_gradient + math.sqrt(1 - memory**2) * noise.normal(*white_gradient.shape)


def gibbs_step(noise: Noise, precision: jax.Array, gradient: jax.Array) -> jax.Array:
    """A draw from one Gaussian, as a change from the point where its log density has this gradient."""
    white, colour = whiten(precision, gradient[:, None])
    return colour(white_step(noise, white[:, 0], 0.0))


def restricted(precision: jax.Array, free: jax.Array) -> jax.Array:
    """The precision with each coordinate where `free` (d, ...) is zero cut loose from the others."""
    identity = jnp.eye(len(free)).reshape(precision.shape[:2] + (1,) * (free.ndim - 1))
    return precision * free * free[:, None] + identity * (1 - free)
