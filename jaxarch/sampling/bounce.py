"""Exact Hamiltonian motion for a standard normal inside a polytope (Pakman and Paninski, 2014)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

_MAX_BOUNCES = 200


class _Particle(NamedTuple):
    position: jax.Array
    velocity: jax.Array
    time_left: jax.Array
    bounces: jax.Array


def glide(
    position: jax.Array, velocity: jax.Array, walls: jax.Array, limits: jax.Array, memory: float
) -> tuple[jax.Array, jax.Array]:
    """Where the particle is after time arccos(`memory`) within `walls` @ x < `limits`, and if it got there.

    Clear of the walls this is `memory` x + √(1 − `memory`²) v, the over-relaxed draw. Bouncing instead of
    rejecting keeps a chain moving when its posterior is pressed against a wall. The path back has as many
    bounces as the path out, so giving up after too many keeps the move reversible.
    """

    def under_way(particle: _Particle) -> jax.Array:
        return (particle.time_left > 0) & (particle.bounces < _MAX_BOUNCES)

    def to_next_wall(particle: _Particle) -> _Particle:
        x, v, time_left, bounces = particle
        height, speed = jnp.sum(walls * x, axis=1), jnp.sum(walls * v, axis=1)
        # With s = tan(t/2), height cos t + speed sin t = limit is a quadratic. This is its outward root.
        gap = limits - height
        discriminant = speed**2 - gap * (limits + height)
        root = jnp.sqrt(jnp.maximum(discriminant, 0))
        rise = jnp.where(speed > 0, jnp.maximum(gap, 0), root - speed)
        run = jnp.where(speed > 0, speed + root, -(limits + height))
        times = jnp.where(discriminant > 0, 2 * jnp.arctan2(rise, run), jnp.inf)
        time = jnp.minimum(times.min(), time_left)
        x, v = x * jnp.cos(time) + v * jnp.sin(time), v * jnp.cos(time) - x * jnp.sin(time)
        wall = walls[jnp.argmin(times)]
        return _Particle(
            x, v - 2 * wall * jnp.sum(wall * v) / jnp.sum(wall**2), time_left - time, bounces + 1
        )

    start = _Particle(position, velocity, jnp.asarray(math.acos(memory), position.dtype), jnp.int32(0))
    end = jax.lax.while_loop(under_way, to_next_wall, start)
    return end.position, end.time_left <= 0
