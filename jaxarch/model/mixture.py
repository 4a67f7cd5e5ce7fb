"""The ten-component normal mixture that stands in for log χ²₁ (Omori, Chib, Shephard and Nakajima, 2007)."""

import jax
import jax.numpy as jnp
import numpy as np

WEIGHTS = np.array([0.00609, 0.04775, 0.13057, 0.20674, 0.22715, 0.18842, 0.12047, 0.05591, 0.01575, 0.00115])
MEANS = np.array(
    [1.92677, 1.34744, 0.73504, 0.02266, -0.85173, -1.97278, -3.46788, -5.55246, -8.68384, -14.65000]
)
VARIANCES = np.array(
    [0.11265, 0.17788, 0.26768, 0.40611, 0.62699, 0.98583, 1.57469, 2.54498, 4.16591, 7.33342]
)

SHOCK_MEAN = -float(np.euler_gamma + np.log(2))
SHOCK_VARIANCE = float(np.pi**2 / 2)
SHOCK_INFORMATION = 0.5
"""Fisher information of one log χ²₁ draw about its location."""

_LOG_HEIGHTS = np.log(WEIGHTS) - 0.5 * np.log(2 * np.pi * VARIANCES)


def _log_term(shock: jax.Array, component: int) -> jax.Array:
    deviation = shock - float(MEANS[component])
    return float(_LOG_HEIGHTS[component]) - float(0.5 / VARIANCES[component]) * deviation * deviation


def component_odds(shock: jax.Array) -> list[jax.Array]:
    """Each component's posterior odds against the widest one.

    The widest dominates both tails, so the odds neither overflow nor all vanish, in float32 too.
    They are a list so that XLA fuses them into one loop and never stores a cells x 10 array.
    """
    widest = _log_term(shock, -1)
    return [jnp.exp(_log_term(shock, j) - widest) for j in range(len(WEIGHTS) - 1)] + [jnp.ones_like(shock)]


def log_density(shock: jax.Array) -> jax.Array:
    """Log density of the mixture, with the indicator summed out."""
    first, *others = component_odds(shock)
    return _log_term(shock, -1) + jnp.log(sum(others, first))


def exact_log_density(shock: jax.Array) -> jax.Array:
    """Log density of log χ²₁."""
    return 0.5 * (shock - jnp.exp(shock) - float(np.log(2 * np.pi)))
