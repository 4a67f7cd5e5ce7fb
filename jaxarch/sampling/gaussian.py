"""Many small Gaussians at once, given by their precision P = LL′. The batch is the last axis."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxarch.sampling.noise import Noise

_Pair = tuple[jax.Array, jax.Array]
Colour = Callable[[jax.Array], jax.Array]
"""v ↦ L′⁻¹v, which turns white noise into a draw of covariance P⁻¹."""


def eliminate(precision: jax.Array, columns: jax.Array) -> tuple[jax.Array, jax.Array]:
    """L⁻¹ `columns` and L⁻¹, for `precision` (d, d, ...) and `columns` (d, r, ...).

    Row operations on the whole batch: LAPACK would be called once for each matrix, and an unrolled
    factorisation takes seconds to compile.
    """
    size = len(precision)
    over_batch = (1,) * (precision.ndim - 2)
    identity = jnp.broadcast_to(jnp.eye(size).reshape(size, size, *over_batch), precision.shape)
    position = jnp.arange(size).reshape(size, 1, *over_batch)

    def clear_below(pivot: jax.Array, table: jax.Array) -> jax.Array:
        row = jax.lax.dynamic_index_in_dim(table, pivot, keepdims=False)
        row *= jax.lax.rsqrt(jax.lax.dynamic_index_in_dim(row, pivot))
        below = jnp.where(position > pivot, table - row[:size, None] * row, table)
        return jnp.where(position == pivot, row, below)

    table = jax.lax.fori_loop(0, size, clear_below, jnp.concatenate([precision, columns, identity], axis=1))
    return table[:, size:-size], table[:, -size:]


def whiten(precision: jax.Array, columns: jax.Array) -> tuple[jax.Array, Colour]:
    """L⁻¹ `columns`, and the map back, for independent Gaussians."""
    white, inverse = eliminate(precision, columns)
    return white, lambda values: jnp.sum(inverse * values[:, None], axis=0)


def whiten_chain(precision: jax.Array, coupling: jax.Array, columns: jax.Array) -> tuple[jax.Array, Colour]:
    """The same when neighbours along the batch are linked by the precision block diag(`coupling`)."""

    def forward(before: _Pair, block: _Pair) -> tuple[_Pair, _Pair]:
        link, white = before
        white, inverse = eliminate(block[0] - _inner(link, link), block[1] - _inner(link, white))
        return (inverse * coupling, white), (white, inverse)

    blocks = jnp.moveaxis(precision, -1, 0), jnp.moveaxis(columns, -1, 0)
    nothing_before = jnp.zeros_like(blocks[0][0]), jnp.zeros_like(blocks[1][0])
    white, inverses = jax.lax.scan(forward, nothing_before, blocks)[1]

    def backward(after: jax.Array, block: tuple) -> tuple:
        inverse, value = block
        value -= jnp.sum(inverse * coupling * after, axis=1)
        return (jnp.sum(inverse * value[:, None], axis=0),) * 2

    def colour(values: jax.Array) -> jax.Array:
        return jax.lax.scan(backward, jnp.zeros_like(coupling), (inverses, values.T), reverse=True)[1].T

    return jnp.moveaxis(white, 0, -1), colour


def _inner(left: jax.Array, right: jax.Array) -> jax.Array:
    return jnp.sum(left[:, :, None] * right[:, None], axis=0)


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
