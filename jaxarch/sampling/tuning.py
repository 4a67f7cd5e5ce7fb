"""What the marginal move learns in warm-up: what the root of its directions' covariance leaves out.

Each step shows the curvature along it, by the fall in the gradient, and a BFGS update takes that in. The
first steps are probes along each axis in turn, for which the updates amount to a Cholesky factorisation.
"""

import jax
import jax.numpy as jnp

from jaxarch.sampling.state import State

_SWEEPS_REMEMBERED = 20
# The share of a step's lesson that is taken starts at a quarter, and falls as one over the sweeps.
_GAIN, _DELAY = 20, 80
# One probe widens a step at most thirtyfold.
_LEAST_CURVATURE = 1e-3
# Beside a bound the gradient can explode. One such step would shrink all later ones, unseen by the review.
_MOST_SURPRISE = 3.0


def probing(state: State) -> jax.Array:
    return (state.warmup_left > 0) & (_since_probes(state) < 0)


def probe(state: State) -> jax.Array:
    return jax.nn.one_hot(state.sweeps, len(state.marginal_root))


def learned(state: State, step: jax.Array, fall: jax.Array) -> State:
    """`step` and the gradient's `fall` are in the root's coordinates, and equal once those are white."""
    count, length = jnp.maximum(_since_probes(state), 0) + 1.0, jnp.sum(step**2)
    surprise = jnp.where(jnp.isfinite(fall).all(), fall - step, _MOST_SURPRISE * step)
    gain = _GAIN / (count + _DELAY) * jnp.minimum(_MOST_SURPRISE * jnp.sqrt(length / jnp.sum(surprise**2)), 1)
    fall = step + jnp.where(probing(state), 1, gain) * surprise
    curvature = jnp.maximum(jnp.sum(step * fall) / length, _LEAST_CURVATURE)
    across = fall - step * jnp.sum(step * fall) / length
    update = (step * (jax.lax.rsqrt(curvature) - 1) - across / curvature) / length
    root = state.marginal_root + jnp.outer(state.marginal_root @ step, update)
    weight = 1 / jnp.minimum(count, _SWEEPS_REMEMBERED)
    rate = state.marginal_rate + weight * (state.acceptance_rate - state.marginal_rate)
    adapting = state.warmup_left > 0
    return state._replace(
        marginal_root=jnp.where(adapting, root, state.marginal_root),
        marginal_rate=jnp.where(adapting & ~probing(state), rate, state.marginal_rate),
    )


def _since_probes(state: State) -> jax.Array:
    return state.sweeps - len(state.marginal_root)
