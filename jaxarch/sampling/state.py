"""The state of one chain, and the views of it that several conditionals share."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxarch.model import gaps
from jaxarch.model.arrays import Arrays


class State(NamedTuple):
    """One chain's position: T periods, n units, q factors. Fields of options that are off stay constant."""

    rho: jax.Array
    gamma: jax.Array  # a scalar, or one for each of several windows
    delta: jax.Array
    beta: jax.Array  # (covariates,)
    level: jax.Array  # the common level of log h at the centred regressors
    unit_effects: jax.Array  # (n,) each unit's departure from `level`
    unit_var: jax.Array  # the variance of `unit_effects`
    loadings: jax.Array  # (n, q)
    factors: jax.Array  # (T, q)
    persistence: jax.Array  # (q,) the factors' AR(1) coefficients
    tau2: jax.Array  # (q,) the variance of each factor's loadings
    phi2: jax.Array  # the Lasso's penalty
    indicators: jax.Array  # (T, n) mixture components, from 0
    imputed: jax.Array  # (missing cells,) Y*
    acceptance_rate: jax.Array  # acceptance probability of the last move of ρ
    imputation_rate: jax.Array  # and of the last move of the missing cells
    step_size: jax.Array  # of the paper's random walk for ρ
    warmup_left: jax.Array  # sweeps that may still adapt
    sweeps: jax.Array


def coefficients(arrays: Arrays, state: State) -> jax.Array:
    """θ = (level, β, γ, δ, ρ)."""
    parts = [state.level] * arrays.structure.levels + [state.beta, state.gamma, state.delta, state.rho]
    return jnp.concatenate([jnp.atleast_1d(part) for part in parts])


def with_coefficients(arrays: Arrays, state: State, theta: jax.Array) -> State:
    structure = arrays.structure
    gamma, delta = theta[-structure.dynamic : -1].reshape(2, *state.gamma.shape)
    return state._replace(
        level=theta[0] if structure.levels else state.level,
        beta=theta[structure.levels : -structure.dynamic],
        gamma=gamma,
        delta=delta,
        rho=theta[-1],
    )


def stability(arrays: Arrays, theta: jax.Array) -> jax.Array:
    """Under 1 inside the prior's support."""
    return jnp.sum(arrays.stability_scale * jnp.abs(theta[-arrays.structure.dynamic :]))


def intercepts(arrays: Arrays, state: State) -> jax.Array:
    """Each unit's α in the uncentred equation."""
    return state.level + state.unit_effects - coefficients(arrays, state) @ arrays.centre


def shocks(arrays: Arrays, state: State) -> jax.Array:
    """ε* = Y* − log h, (T, n). With gaps, `arrays` must come from `completed`."""
    theta = coefficients(arrays, state)
    # Sums of products rather than matrix products, so that XLA makes one pass over the cells.
    residual = arrays.target - state.unit_effects
    for j in range(len(theta)):
        residual -= theta[j] * arrays.design[j]
    for m in range(state.factors.shape[1]):
        residual -= state.factors[:, m, None] * state.loadings[:, m]
    return residual


def completed(arrays: Arrays, state: State) -> Arrays:
    """The arrays with the chain's missing cells in place, as responses and as regressors."""
    if (holes := arrays.gaps) is None:
        return arrays
    units = arrays.target.shape[1]
    change = gaps.scatter(holes, state.imputed - holes.fill)
    lagged = gaps.lagged_means(change, arrays.structure.windows)
    columns = [gaps.embed(holes, values, units).T for values in lagged]
    columns += [gaps.spread(holes, values, units).T for values in [*lagged, change[:, 1:]]]
    fixed = len(arrays.design) - len(columns)
    return replace(
        arrays,
        target=arrays.target + gaps.embed(holes, change[:, 1:], units).T,
        design=jnp.concatenate([arrays.design[:fixed], arrays.design[fixed:] + jnp.stack(columns)]),
    )
