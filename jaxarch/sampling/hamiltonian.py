"""Every parameter at once by Hamiltonian Monte Carlo, for models that no mixture of normals can stand for."""

import math

import jax
import jax.numpy as jnp

from jaxarch.model import log_posterior
from jaxarch.model.arrays import Arrays
from jaxarch.sampling import coordinates
from jaxarch.sampling.noise import Noise
from jaxarch.sampling.state import State, metropolis_choice, parameters, with_parameters

# A quarter of a period, π/2, makes draws of a normal independent. A little more suits wider directions too.
_LONGEST_TRAJECTORY = 2.0
_JITTER = 0.2
_TARGET_ACCEPTANCE = 0.8


def leapfrog_steps(arrays: Arrays) -> int:
    """The step size that keeps the acceptance rate falls as the fourth root of the dimension."""
    return math.ceil(1.5 * len(arrays.coordinates.centre) ** 0.25)


def longest_step(arrays: Arrays) -> float:
    return _LONGEST_TRAJECTORY / leapfrog_steps(arrays)


def draw(noise: Noise, arrays: Arrays, state: State) -> State:
    """A fixed number of leapfrog steps in `arrays.coordinates`, so that no accelerator waits on a branch.

    Target: the posterior, times a standard normal momentum.
    Proposal: the trajectory's end. The inverse mass matrix is the covariance of the Laplace approximation.
    Acceptance: the ratio of the joint densities of position and momentum, and zero outside the support.
    Reference: Neal (2011).
    """
    space, steps = arrays.coordinates, leapfrog_steps(arrays)
    start = coordinates.point_of(arrays, space, parameters(arrays, state))
    momentum, size = noise.normal(len(start)), state.step_size * (1 + _JITTER * (2 * noise.uniform() - 1))

    def log_density(point: jax.Array) -> tuple[jax.Array, jax.Array]:
        parts = jnp.append(
            coordinates.log_likelihood(arrays, space, point), coordinates.log_prior(arrays, space, point)
        )
        return parts.sum(), parts

    def leapfrog(carry: tuple, shares: tuple) -> tuple[tuple, jax.Array]:
        (point, momentum), (drift, kick) = carry, shares
        point += drift * size * space.unwhiten(momentum)
        gradient, parts = jax.grad(log_density, has_aux=True)(point)
        return (point, momentum + kick * size * space.whiten_gradient(gradient)), parts

    drifts, kicks = jnp.ones(steps + 1).at[0].set(0), jnp.ones(steps + 1).at[::steps].set(0.5)
    (end, final), parts = jax.lax.scan(leapfrog, (start, momentum), (drifts, kicks))
    # Period by period, because float32 would round away a difference of the totals.
    log_ratio = jnp.sum(parts[-1] - parts[0]) - jnp.sum(final**2 - momentum**2) / 2
    there = coordinates.parameters(arrays, space, end)
    allowed = log_posterior.in_support(arrays, there) & jnp.isfinite(log_ratio)
    rate = jnp.where(allowed, jnp.exp(jnp.minimum(log_ratio, 0)), 0)

    state = metropolis_choice(noise.uniform() < rate, with_parameters(arrays, state, there), state)
    return _adapted(arrays, state, rate)


def _adapted(arrays: Arrays, state: State, rate: jax.Array) -> State:
    """In warm-up the step size seeks the target acceptance rate, by Robbins and Monro's rule."""
    gain = jnp.where(state.warmup_left > 0, (state.sweeps + 4.0) ** -0.6, 0)
    size = jnp.minimum(state.step_size * jnp.exp(gain * (rate - _TARGET_ACCEPTANCE)), longest_step(arrays))
    return state._replace(acceptance_rate=rate, step_size=size)
