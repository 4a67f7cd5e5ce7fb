"""The compiled programs of a fit: start a group of chains, and advance it by one chunk of sweeps.

A sweep's key depends on the seed, the chain and the sweep's number alone, so the draws do not depend on
where the chunks end.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp

from jaxarch.model.arrays import Arrays
from jaxarch.model.layout import LEVEL
from jaxarch.model.terms import RHO
from jaxarch.sampling.kernel import STEPS, initial
from jaxarch.sampling.state import State, coefficients, intercepts, stability

Record = dict[str, dict[str, jax.Array]]


def _key(stream: jax.Array, number: jax.Array | int) -> jax.Array:
    return jax.random.fold_in(jax.random.wrap_key_data(stream, impl="threefry2x32"), number)


@jax.jit
def start(arrays: Arrays, warmup: jax.Array, streams: jax.Array) -> State:
    """One state for each row of `streams`, which holds the chains' raw keys."""
    return jax.vmap(lambda stream: initial(arrays, warmup, _key(stream, 0)))(streams)


@partial(jax.jit, static_argnums=(0, 1))
def advance(
    sweep: str, length: int, arrays: Arrays, streams: jax.Array, states: State, count: jax.Array
) -> tuple[State, Record]:
    """Take `count` sweeps, at most `length`, and record each; records past `count` repeat the last."""

    step = jax.jit(lambda stream, state: STEPS[sweep](arrays, _key(stream, state.sweeps + 1), state))
    record = partial(_record, sweep, arrays)

    with jax.default_matmul_precision("highest"):
        if sweep != "marginal":
            return _scan(partial(jax.jit(jax.vmap(step)), streams), jax.vmap(record), states, length, count)
        # One chain after another: XLA's product with one vector is three times as fast as with two.
        states, records = jax.lax.map(
            lambda chain: _scan(partial(step, chain[0]), record, chain[1], length, count), (streams, states)
        )
    return states, jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), records)


def _scan(
    step: Callable, record: Callable, state: State, length: int, count: jax.Array
) -> tuple[State, Record]:
    def skipping(wanted: jax.Array, state: State) -> State:
        return jax.lax.cond(wanted, step, lambda same: same, state)

    # A branch would make an accelerator wait for the host in every sweep.
    def discarding(wanted: jax.Array, state: State) -> State:
        return jax.tree.map(partial(jnp.where, wanted), step(state), state)

    def sweep(state: State, number: jax.Array) -> tuple[State, Record]:
        state = jax.lax.platform_dependent(number < count, state, cpu=skipping, default=discarding)
        return state, record(state)

    return jax.lax.scan(sweep, state, jnp.arange(length))


def _record(sweep: str, arrays: Arrays, state: State) -> Record:
    """One draw, under the names that `Run` documents."""
    structure, levels = arrays.structure, intercepts(arrays, state)
    draws = structure.layout.split(coefficients(arrays, state))
    if RHO in draws:
        draws[RHO] = state.rho
    if draws.pop(LEVEL, None) is not None:
        draws["intercept"] = levels.mean()
    if structure.intercept == "unit":
        draws["intercept_sd"] = jnp.sqrt(state.unit_var)
    if structure.shocks == "t":
        draws["nu"] = state.nu
    if structure.shrinkage:
        draws |= {"tau2": state.tau2, "phi2": state.phi2}
    if structure.persistent:
        draws["persistence"] = state.persistence
    stats = {
        "acceptance_rate": state.acceptance_rate,
        "stability": stability(arrays, coefficients(arrays, state)),
    }
    if sweep == "paper":
        stats["step_size"] = state.step_size
    if arrays.gaps is not None:
        stats["imputation_rate"] = state.imputation_rate
    paths = {
        "intercepts": levels,
        "loadings": state.loadings,
        "factors": state.factors,
        "imputed": state.imputed,
    }
    return {"draws": draws, "stats": stats, "paths": paths}
