"""The variances that the model learns: the Lasso's τ² and φ², and that of the unit effects."""

import jax
import jax.numpy as jnp

from jaxarch.model.arrays import Arrays
from jaxarch.sampling import gig, loadings
from jaxarch.sampling.indicators import Cells
from jaxarch.sampling.noise import Noise
from jaxarch.sampling.state import State


def draw_unit_var(noise: Noise, arrays: Arrays, state: State) -> State:
    """Under a half-normal prior on its root, the unit effects' variance is GIG."""
    order, squares = (1 - len(state.unit_effects)) / 2, jnp.sum(state.unit_effects**2)
    return state._replace(
        unit_var=gig.draw(noise, state.unit_var, order, arrays.intercept_scale**-2, squares)
    )


def draw_tau2(noise: Noise, arrays: Arrays, state: State) -> State:
    """τ²_m ~ GIG(1 − n/2, φ², Σ_i λ²_im), with n the number of units that load on factor m."""
    order = 1 - arrays.loading_mask.sum(axis=0) / 2
    return state._replace(tau2=gig.draw(noise, state.tau2, order, state.phi2, jnp.sum(state.loadings**2, 0)))


def draw_tau2_as_printed(noise: Noise, arrays: Arrays, state: State) -> State:
    """1/τ²_m ~ InverseGaussian(√(Σλ²/φ²), Σλ²), as the paper prints. It is not the prior's conditional."""
    inverse = gig.draw(noise, 1 / state.tau2, -0.5, state.phi2, jnp.sum(state.loadings**2, axis=0))
    return state._replace(tau2=1 / inverse)


def draw_phi2(noise: Noise, arrays: Arrays, state: State) -> State:
    """φ² ~ Gamma(c + q, rate d + Στ²/2)."""
    shape, rate = arrays.lasso_c + len(state.tau2), arrays.lasso_d + state.tau2.sum() / 2
    return state._replace(phi2=gig.draw(noise, state.phi2, shape, 2 * rate, 0.0))


def stretch(noise: Noise, arrays: Arrays, state: State, cells: Cells) -> State:
    """Redraw each learned standard deviation with its column's standardised values held fixed.

    A variance near zero and its column pin each other, so the draws above cross that region in small steps.
    Holding λ/τ instead of λ (Yu and Meng, 2011) lets the data switch a column off or on at once. The
    column's multiplier g is Gaussian, but for the factor |g| in the Lasso's prior on τ.
    """
    current = loadings.columns(arrays, state)
    count, lasso = len(state.tau2), arrays.structure.shrinkage == "lasso"
    precision, gradient = loadings.along(current.values, current.paths, cells)
    is_factor = jnp.arange(len(gradient)) < count
    prior = current.variance * jnp.where(is_factor, state.phi2, arrays.intercept_scale**-2)

    def one_column(multipliers: jax.Array, inputs: tuple) -> tuple:
        column, normal, uniform = inputs
        total = precision[column, column] + prior[column]
        pull = gradient[column] - jnp.sum(precision[column] * (multipliers - 1)) - prior[column]
        proposal = 1 + pull / total + normal * jax.lax.rsqrt(total)
        accept = jnp.where(is_factor[column], uniform, 0) < jnp.abs(proposal)
        return multipliers.at[column].set(jnp.where(accept, proposal, 1)), None

    learned = jnp.arange(0 if lasso else count, len(gradient))
    inputs = learned, noise.normal(len(learned)), noise.uniform(len(learned))
    multipliers, _ = jax.lax.scan(one_column, jnp.ones_like(gradient), inputs)
    stretched = current._replace(
        values=current.values * multipliers[:, None], variance=current.variance * multipliers**2
    )
    return loadings.with_columns(arrays, state, stretched)
