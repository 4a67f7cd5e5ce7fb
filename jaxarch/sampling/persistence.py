"""The factors' AR(1) coefficients ψ, uniform on (−1, 1), given the factors."""

import jax
import jax.numpy as jnp

from jaxarch.model.arrays import Arrays
from jaxarch.sampling.noise import Noise
from jaxarch.sampling.state import State

_STEPS = 5


def draw(noise: Noise, arrays: Arrays, state: State) -> State:
    """A few random-walk steps on arcsin ψ, whose posterior has about the same width wherever it lies."""
    before, transitions = state.factors[:-1], len(state.factors) - 1
    # Sums of differences, because the plain cross products cancel in float32 as ψ nears one.
    change = state.factors[1:] - before
    changes, cross, squares = (
        jnp.sum(product, axis=0) for product in (change**2, change * before, before**2)
    )

    def log_density(psi: jax.Array) -> jax.Array:
        variance = (1 - psi) * (1 + psi)
        errors = changes + (1 - psi) * (2 * cross + (1 - psi) * squares)
        return -0.5 * ((transitions - 1) * jnp.log(variance) + errors / variance)

    def walk(psi: jax.Array, inputs: tuple) -> tuple:
        normal, uniform = inputs
        proposal = jnp.sin(jnp.arcsin(psi) + 2 * normal / transitions**0.5)
        return jnp.where(jnp.log(uniform) < log_density(proposal) - log_density(psi), proposal, psi), None

    count = len(state.persistence)
    psi, _ = jax.lax.scan(
        walk, state.persistence, (noise.normal(_STEPS, count), noise.uniform(_STEPS, count))
    )
    return state._replace(persistence=psi)
