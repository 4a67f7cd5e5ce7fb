"""What the marginal move learns in warm-up: what the root of its directions' covariance leaves out.

Each step shows the curvature along it, by the fall in the gradient, and a BFGS update takes that in. The
first steps are probes along each axis in turn, for which the updates amount to a Cholesky factorisation.
"""

import jax
import jax.numpy as jnp

from jaxarch.sampling.state import State

_SWEEPS_REMEMBERED = 20
# One update widens a step at most thirtyfold, and halves one that had no finite result.
_LEAST_CURVATURE, _CURVATURE_OF_A_FAILURE = 1e-3, 4.0


def probing(state: State) -> jax.Array:
    return (state.warmup_left > 0) & (_since_probes(state) < 0)


def probe(state: State) -> jax.Array:
    return jax.nn.one_hot(state.sweeps, len(state.marginal_root))


def learned(state: State, step: jax.Array, fall: jax.Array) -> State:
    """`step` and the gradient's `fall` are in the root's coordinates, and equal once those are white."""
    count, length = jnp.maximum(_since_probes(state), 0) + 1.0, jnp.sum(step**2)
    fall = jnp.where(jnp.isfinite(fall).all(), fall, _CURVATURE_OF_A_FAILURE * step)
    fall = step + jnp.where(probing(state), 1, _SWEEPS_REMEMBERED / (count + 4 * _SWEEPS_REMEMBERED)) * (
        fall - step
    )
    curvature = jnp.maximum(jnp.sum(step * fall) / length, _LEAST_CURVATURE)
    across = fall - step * jnp.sum(step * fall) / length
    update = (step * (jax.lax.rsqrt(curvature) - 1) - across / curvature) / length
    root = state.marginal_root + jnp.outer(state.marginal_root @ step, update)
    rate = state.marginal_rate + (state.acceptance_rate - state.marginal_rate) / jnp.minimum(
        count, _SWEEPS_REMEMBERED
    )
    adapting = state.warmup_left > 0
    return state._replace(
        marginal_root=jnp.where(adapting, root, state.marginal_root),
        marginal_rate=jnp.where(adapting & ~probing(state), rate, state.marginal_rate),
    )


def _since_probes(state: State) -> jax.Array:
    return state.sweeps - len(state.marginal_root)
