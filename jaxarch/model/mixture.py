"""A mixture of normals that stands in for the distribution of ε* = log ε²."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from jaxarch.model.namespace import namespace

COMPONENTS = 10


class Mixture(NamedTuple):
    """Each field has an entry for each component, the widest last. Entries broadcast against the shocks."""

    weights: Any
    means: Any
    variances: Any

    def odds(self, shock: Any, power_of_two: Callable[[Any], Any] | None = None) -> list[Any]:
        """Each component's posterior odds against the widest one.

        The widest dominates both tails, so the odds neither overflow nor all vanish, in float32 too.
        They are a list so that XLA fuses them into one loop and never stores a cells x 10 array.
        """
        xp = namespace(shock)
        in_bits = [(part - part[-1]) / math.log(2) for part in self.quadratics()]
        exponents = (_evaluated(in_bits, component, shock) for component in range(COMPONENTS - 1))
        return [*map(power_of_two or xp.exp2, exponents), xp.ones_like(shock)]

    def log_density(self, shock: Any, total_odds: Any = None) -> Any:
        """With the indicator summed out. A caller that has the sum of the `odds` may pass it."""
        total_odds = sum(self.odds(shock)) if total_odds is None else total_odds
        return _evaluated(self.quadratics(), -1, shock) + namespace(shock).log(total_odds)

    def score(self, shock: Any, odds: list[Any]) -> Any:
        """The slope of `log_density`."""
        square, linear, _ = self.quadratics()
        return self.averaged([2 * square, linear], shock, odds)

    @staticmethod
    def averaged(polynomials: list[Any], shock: Any, odds: list[Any]) -> Any:
        """The mean under `odds` of a polynomial in ε* for each component, given highest power first."""
        return sum(each * _evaluated(polynomials, k, shock) for k, each in enumerate(odds)) / sum(odds)

    def component_log_density(self, shock: Any, component: Any) -> Any:
        """Given the indicator."""
        mean, variance = self.pick(self.means, component), self.pick(self.variances, component)
        return -0.5 * (namespace(shock).log(2 * np.pi * variance) + (shock - mean) ** 2 / variance)

    @staticmethod
    def pick(entries: Any, components: Any) -> Any:
        """The entry of each cell's component."""
        if isinstance(components, int):
            return _weak(entries[components])
        # Selects, because XLA's gather loop is not vectorised and takes the indicators' draw in with it.
        xp = namespace(components)
        values = xp.full(components.shape, _weak(entries[0]))
        for component in range(1, COMPONENTS):
            values = xp.where(components == component, _weak(entries[component]), values)
        return values

    def quadratics(self) -> list[Any]:
        """Each component's log weight plus log density, as the coefficients of ε*², ε* and 1."""
        xp, slopes = namespace(self.weights), self.means / self.variances
        heights = xp.log(self.weights) - 0.5 * (xp.log(2 * np.pi * self.variances) + slopes * self.means)
        return [-0.5 / self.variances, slopes, heights]


def _evaluated(polynomials: list[Any], component: int, shock: Any) -> Any:
    return reduce(lambda value, part: value * shock + part, (_weak(part[component]) for part in polynomials))


def _weak(value: Any) -> Any:
    """A NumPy scalar as a Python float, which takes the precision of whatever it meets."""
    return float(value) if isinstance(value, np.generic) else value


LOG_CHI_SQUARED = Mixture(
    np.array([0.00609, 0.04775, 0.13057, 0.20674, 0.22715, 0.18842, 0.12047, 0.05591, 0.01575, 0.00115]),
    np.array([1.92677, 1.34744, 0.73504, 0.02266, -0.85173, -1.97278, -3.46788, -5.55246, -8.68384, -14.65]),
    np.array([0.11265, 0.17788, 0.26768, 0.40611, 0.62699, 0.98583, 1.57469, 2.54498, 4.16591, 7.33342]),
)
"""From Omori, Chib, Shephard and Nakajima (2007)."""
