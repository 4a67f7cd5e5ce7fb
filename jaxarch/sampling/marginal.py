"""θ and ν by Hamiltonian Monte Carlo with the indicators summed out, and then the indicators.

The indicators hold three quarters of the information about θ, so no draw given them has an autocorrelation
much under one half. This move has no such limit, and its cost is linear in the columns. Where the posterior
is far from normal, as against the stability bound, most steps are refused, and `collapsed` does better.
"""

import math

import jax
import jax.numpy as jnp

from jaxarch.model import jacobian, log_posterior
from jaxarch.model.arrays import Arrays
from jaxarch.sampling import indicators
from jaxarch.sampling.noise import Noise
from jaxarch.sampling.state import State, metropolis_choice, parameters, with_parameters
from jaxarch.sampling.subspace import Subspace

# A step of size ε gives a standard normal the autocorrelation 1 − ε²/2. Nearer −1, more steps are refused and
# the squares mix more slowly.
_AUTOCORRELATION = -0.6
_STEP_SIZE = math.sqrt(2 * (1 - _AUTOCORRELATION))
# On a standard normal the step conserves the energy exactly if the momentum has this variance.
_MOMENTUM_VAR = 1 - _STEP_SIZE**2 / 4
_SWEEPS_AVERAGED = 20
# A smaller panel samples for less time than the move's longer compiling takes.
_FEWEST_CELLS = 10_000
# Beside factors the move gains less, so it pays only where the cross products are dear.
_FEWEST_COLUMNS_BESIDE_FACTORS = 12


def suits(arrays: Arrays, platform: str) -> bool:
    """Whether the move can serve this model, and is likely to pay."""
    structure = arrays.structure
    dear_products = platform == "cpu" and len(arrays.design) >= _FEWEST_COLUMNS_BESIDE_FACTORS
    return bool(
        arrays.conjugate
        and arrays.gaps is None
        and not structure.persistent
        and structure.shrinkage != "lasso-as-printed"
        and arrays.cells >= _FEWEST_CELLS
        and (not arrays.loading_mask.size or dear_products)
    )


def draw(noise: Noise, arrays: Arrays, state: State) -> State:
    """One leapfrog step in a `Subspace`, whose coordinates are about standard normal.

    Target: the posterior on the subspace through the current state, with the indicators summed out,
        times the density of the subspace's auxiliary variable, which is drawn first.
    Proposal: a half step of a fresh momentum, a full step of the position, and another half step. For a
        normal posterior it is an over-relaxed draw that is always accepted.
    Acceptance: the ratio of the joint densities of position and momentum, times the Jacobian of the
        factors' following, and zero outside the support. The map is reversible.
    Reference: Neal (2011).
    """
    space, here = Subspace.through(arrays, state, noise.normal(len(state.tau2))), parameters(arrays, state)
    momentum = math.sqrt(_MOMENTUM_VAR) * noise.normal(len(space.root))
    halfway = momentum + _STEP_SIZE / 2 * space.gradient(here)
    there, log_jacobian = space.moved(here, _STEP_SIZE * halfway)
    final = halfway + _STEP_SIZE / 2 * space.gradient(there)

    proposal = with_parameters(arrays, state, there)
    log_ratio, stay, move = indicators.marginal_likelihood_ratio(
        noise, arrays, state, proposal, log_posterior.shocks(arrays, there), True
    )
    log_ratio += jacobian.log_ratio(arrays.jacobian, proposal.rho, state.rho)
    log_ratio += space.log_prior_ratio(there, here)
    log_ratio += log_jacobian - jnp.sum(final**2 - momentum**2) / (2 * _MOMENTUM_VAR)
    allowed = log_posterior.in_support(arrays, there) & jnp.isfinite(log_ratio)
    rate = jnp.where(allowed, jnp.exp(jnp.minimum(log_ratio, 0)), 0)

    accepted = noise.uniform() < rate
    state = metropolis_choice(accepted, proposal, state)
    return _with_rate(indicators.with_indicators(state, jnp.where(accepted, move, stay)), rate)


def _with_rate(state: State, rate: jax.Array) -> State:
    """Warm-up keeps a moving average, by which `running.choice` judges the move."""
    sweeps = jnp.minimum(state.sweeps + 1, _SWEEPS_AVERAGED)
    average = state.marginal_rate + (rate - state.marginal_rate) / sweeps
    return state._replace(
        acceptance_rate=rate, marginal_rate=jnp.where(state.warmup_left > 0, average, state.marginal_rate)
    )
