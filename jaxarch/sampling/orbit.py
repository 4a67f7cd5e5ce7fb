"""Moves that trade the factors against the loadings and leave ΛF′, and so the likelihood, as it is.

Drawing one side given the other explores these directions very slowly. Each move here samples a group of
transformations from the prior along its orbit, under the group's Haar measure (Liu and Sabatti, 2000).
"""

import jax.numpy as jnp

from jaxarch.model.arrays import Arrays
from jaxarch.sampling import gaussian, gig, loadings
from jaxarch.sampling.factors import innovations
from jaxarch.sampling.noise import Noise
from jaxarch.sampling.state import State

# In log c², and the same both ways. Reflected from far out, a scale could swing ever wider and overflow.
_LONGEST_STEP = 3.0


def rescale(noise: Noise, arrays: Arrays, state: State, memory: float) -> State:
    """λ_m → cλ_m and f_m → f_m / c for each factor; under the Lasso also τ²_m → c²τ²_m. c² is GIG."""
    periods = arrays.periods
    energy = jnp.sum(innovations(arrays, state.factors.T, state.persistence) ** 2, axis=1)
    if arrays.structure.shrinkage == "lasso":
        order, rate, tilt, power_of_tau2 = 1 - periods / 2, state.phi2 * state.tau2, jnp.zeros(()), 1
    else:
        order, power_of_tau2 = (arrays.loading_mask.sum(axis=0) - periods) / 2, 0
        rate = jnp.sum(state.loadings**2, 0) / state.tau2
        # A prior mean other than zero adds a term that the GIG lacks.
        tilt = arrays.loading_mean * state.loadings.sum(axis=0) / state.tau2
    square, log_ratio = gig.propose(noise, jnp.ones_like(energy), order, rate, energy, memory)
    log_ratio += (jnp.sqrt(square) - 1) * tilt
    accepted = (jnp.log(noise.uniform(len(square))) < log_ratio) & (jnp.abs(jnp.log(square)) < _LONGEST_STEP)
    square = jnp.where(accepted, square, 1)
    state = state._replace(tau2=state.tau2 * square**power_of_tau2)
    scale = jnp.sqrt(square)
    return state._replace(loadings=state.loadings * scale, factors=state.factors / scale)


def shear(noise: Noise, arrays: Arrays, state: State) -> State:
    """f_m → f_m + Σ d_k f_k and λ_k → λ_k − d_k λ_m for one factor m, taken at random. d is Gaussian.

    The unit effects' constant counts among the f_k, so this also moves the factor's mean.
    """
    current = loadings.columns(arrays, state)
    chosen = jnp.floor(noise.uniform() * len(state.tau2)).astype(int).clip(max=len(state.tau2) - 1)
    is_chosen = jnp.arange(len(current.values)) == chosen
    loading = current.values[chosen]
    # λ_k can take a share of λ_m only if it is free wherever λ_m is.
    free = jnp.all(current.free >= current.free[chosen], axis=1) * (1.0 - is_chosen)
    shocks = innovations(arrays, current.paths, state.persistence[chosen])
    products = shocks @ shocks.T
    precision = products + jnp.diag(jnp.sum(loading**2) / current.variance)
    gradient = (current.values - current.mean[:, None]) @ loading / current.variance - products[chosen]
    shares = free * gaussian.gibbs_step(noise, gaussian.restricted(precision, free), gradient * free)
    sheared = current._replace(
        values=current.values - shares[:, None] * loading,
        paths=current.paths + is_chosen[:, None] * (shares @ current.paths),
    )
    return loadings.with_columns(arrays, state, sheared)
