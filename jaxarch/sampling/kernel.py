"""The functional core: `init(key)` and `step(key, state)`."""

from collections.abc import Callable, Iterable
from functools import partial

import jax
import jax.numpy as jnp

from jaxarch.model import checks
from jaxarch.model.arrays import Arrays, host_arrays, to_device
from jaxarch.model.spec import Model
from jaxarch.sampling.noise import Noise, with_noise
from jaxarch.sampling.start import dispersed
from jaxarch.sampling.state import State, completed
from jaxarch.sampling.sweeps import EVERY_SWEEP, SWEEPS, Move


def kernel(
    model: Model, *, sampler: str = "blocked", warmup: int = 500
) -> tuple[Callable[[jax.Array], State], Callable[[jax.Array, State], State]]:
    """Build the sampler that `fit` runs, as two pure functions for `jit`, `lax.scan` and `vmap`.

    Both use JAX's current precision, and are pytrees that carry the data. Pass them as arguments to your own
    jitted function, and it will not recompile for new data of the same shape. The blocked sweep here always
    draws the coefficients given the indicators, which `fit` may replace by a faster move on a large panel.

    Args:
        model: The `Model` to sample.
        sampler: As in `jaxarch.fit`.
        warmup: How many of a chain's first steps may adapt. Discard at least that many.

    Returns:
        `init(key)`, which draws a starting `State`, and `step(key, state)`, which makes one sweep.

    Examples:
        >>> import jax
        >>> init, step = jaxarch.kernel(jaxarch.Model(returns, weights, factors=1))
        >>> first, second = jax.random.split(jax.random.key(0))
        >>> int(step(second, init(first)).sweeps)
        1
    """
    checks.one_of("sampler", sampler, tuple(SWEEPS))
    adapting = jnp.int32(checks.whole_number("warmup", warmup, least=0))
    arrays = to_device(host_arrays(model))
    return jax.tree_util.Partial(initial, arrays, adapting), jax.tree_util.Partial(STEPS[sampler], arrays)


@jax.jit
def initial(arrays: Arrays, warmup: jax.Array, key: jax.Array) -> State:
    with jax.default_matmul_precision("highest"):
        return with_noise(key, lambda noise: dispersed(noise, arrays, warmup))


def apply_moves(moves: Iterable[Move], arrays: Arrays, key: jax.Array, state: State) -> State:
    """Run the moves in turn, as one sweep."""
    in_turn = list(moves)

    def program(noise: Noise) -> State:
        complete, moved = completed(arrays, state), state
        for move in in_turn:
            moved = move(noise, complete, moved)
        return moved._replace(sweeps=state.sweeps + 1, warmup_left=jnp.maximum(state.warmup_left - 1, 0))

    # GPUs would otherwise round float32 products to ten bits.
    with jax.default_matmul_precision("highest"):
        return with_noise(key, program)


def _step(sweep: str, arrays: Arrays, key: jax.Array, state: State) -> State:
    return apply_moves(EVERY_SWEEP[sweep](arrays).values(), arrays, key, state)


STEPS = {sweep: jax.jit(partial(_step, sweep)) for sweep in EVERY_SWEEP}
