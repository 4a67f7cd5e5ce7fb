"""The state of one chain, and the views of it that several conditionals share."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxarch.model import gaps, log_posterior
from jaxarch.model.arrays import Arrays
from jaxarch.model.layout import LEVEL, Layout
from jaxarch.model.log_posterior import Parameters
from jaxarch.model.shocks import Shock, shock_of, shrinkage_factor

_WITH_OWN_FIELD = (LEVEL, "beta", "gamma", "delta", "rho")


class State(NamedTuple):
    """One chain's position, for T periods, n units and q factors.

    Later releases may add fields, so read them by name. Those of options that are off stay constant.

    Attributes:
        rho: The simultaneous network effect, ρ.
        gamma: The own lag's coefficient, γ: a scalar, or one for each of several windows.
        delta: The network lag's coefficient, δ, in the same shape.
        beta: The covariates' coefficients, β.
        level: The common level of log h at the centred regressors.
        unit_effects: Each unit's departure from `level`, (n,).
        unit_var: The variance of `unit_effects`.
        loadings: The loadings, (n, q). Only `factors @ loadings.T` is identified.
        factors: The factors, (T, q).
        persistence: The factors' AR(1) coefficients, (q,).
        tau2: The variance of each factor's loadings, (q,).
        phi2: The Lasso's penalty.
        indicators: Each cell's mixture component, counted from 0, (T, n).
        imputed: Log Y² of the missing cells, in row-major order.
        acceptance_rate: The acceptance probability of the last move of ρ.
        imputation_rate: The acceptance probability of the last move of the missing cells.
        step_size: The step of the paper's random walk for ρ, or of the Hamiltonian move.
        warmup_left: The number of sweeps that may still adapt.
        sweeps: The number of sweeps made.
        other_coefficients: Those of the terms that have no field of their own, in the summary's order.
        nu: The degrees of freedom of t shocks; zero under normal ones.
        marginal_root: The marginal move's correction to the root of its inverse mass matrix.
        marginal_rate: That move's recent acceptance rate in warm-up; −1 where it is not in use.
        exposures: Each unit's coefficients on the common paths, once those are whitened, (n, paths).
        exposure_var: The variance of each column of `exposures`.
        shock_loadings: The loadings of correlated shocks on their own r factors, (n, r).
        shock_loading_var: The variance of each column of `shock_loadings`.
        spatial_error: The coefficient λ of the shocks' spatial autoregression.
        between: The slopes of the prior means of the unit effects, exposures and shock loadings.
        senders: Each unit's strength as a source, (n,). They sum to zero.
        sender_var: The variance of `senders`.

    Examples:
        >>> import jax
        >>> init, step = jaxarch.kernel(fit.model)
        >>> init(jax.random.key(0)).loadings.shape
        (9, 1)
    """

    rho: jax.Array
    gamma: jax.Array
    delta: jax.Array
    beta: jax.Array
    level: jax.Array
    unit_effects: jax.Array
    unit_var: jax.Array
    loadings: jax.Array
    factors: jax.Array
    persistence: jax.Array
    tau2: jax.Array
    phi2: jax.Array
    indicators: jax.Array
    imputed: jax.Array
    acceptance_rate: jax.Array
    imputation_rate: jax.Array
    step_size: jax.Array
    warmup_left: jax.Array
    sweeps: jax.Array
    other_coefficients: jax.Array
    nu: jax.Array
    marginal_root: jax.Array
    marginal_rate: jax.Array
    exposures: jax.Array
    exposure_var: jax.Array
    shock_loadings: jax.Array
    shock_loading_var: jax.Array
    spatial_error: jax.Array
    between: jax.Array
    senders: jax.Array
    sender_var: jax.Array


def coefficients(arrays: Arrays, state: State) -> jax.Array:
    """θ."""
    layout = arrays.structure.layout
    others = Layout(tuple(slot for slot in layout.slots if slot.name not in _WITH_OWN_FIELD))
    return layout.join(state._asdict() | others.split(state.other_coefficients))


def with_coefficients(arrays: Arrays, state: State, theta: jax.Array) -> State:
    parts = arrays.structure.layout.split(theta)
    own = {
        name: parts.pop(name).reshape(getattr(state, name).shape) for name in _WITH_OWN_FIELD if name in parts
    }
    return state._replace(**own, other_coefficients=jnp.concatenate([theta[:0], *parts.values()]))


def shock(arrays: Arrays, state: State) -> Shock:
    """The distribution of the shocks."""
    return shock_of(arrays.structure.shocks, state.nu)


def parameters(arrays: Arrays, state: State) -> Parameters:
    return Parameters(coefficients(arrays, state), *(getattr(state, name) for name in Parameters._fields[1:]))


def with_parameters(arrays: Arrays, state: State, at: Parameters) -> State:
    fields = at._asdict()
    return with_coefficients(arrays, state, fields.pop("theta"))._replace(**fields)


def metropolis_choice(accepted: jax.Array, proposal: State, state: State) -> State:
    """Fields that the proposal leaves alone cost nothing."""
    return jax.tree.map(
        lambda new, old: old if new is old else jnp.where(accepted, new, old), proposal, state
    )


def stability(arrays: Arrays, theta: jax.Array) -> jax.Array:
    return log_posterior.stability(arrays, theta)


def shrunken_unit_means(arrays: Arrays, state: State, information: jax.Array | float) -> jax.Array:
    """(p, n) how far each unit effect's conditional mean falls when each of θ rises by one."""
    if arrays.structure.intercept != "unit":
        return jnp.zeros_like(arrays.unit_means)
    return arrays.unit_means * shrinkage_factor(state.unit_var, arrays.counts * information)


def shocks(arrays: Arrays, state: State) -> jax.Array:
    """ε* = Y* − log h, (T, n). With gaps, `arrays` must come from `completed`."""
    return log_posterior.shocks(arrays, parameters(arrays, state))


def completed(arrays: Arrays, state: State) -> Arrays:
    """The arrays with the chain's missing cells in place, as responses and as regressors."""
    if (holes := arrays.gaps) is None:
        return arrays
    columns = gaps.Columns(holes, arrays.target.shape[1])
    change = gaps.scatter(holes, state.imputed - holes.fill)
    layout = arrays.structure.layout
    design = layout.split(arrays.design)
    for slot in layout.slots:
        if slot.follows_gaps:
            changes = [slot.operator.apply_to_gaps(values, columns).T for values in slot.along(change)]
            design[slot.name] += jnp.stack(changes)
    target = arrays.target + columns.embed(change[:, 1:]).T
    return replace(arrays, target=target, design=layout.join(design))
