"""Tails of a future return, whose log-square is `rest` + `own` log ε².

A return's own shock also feeds back into its h through the neighbours, which is why `own` is not 1. That
shock is integrated out exactly; all else is in the samples of `rest`. The sign is an independent coin.
Arrays are (draw, replica, unit).
"""

import numpy as np
from scipy import special

_TOLERANCE = 1e-4
_MOST_STEPS = 100


def value_at_risk(rest: np.ndarray, own: np.ndarray, level: float) -> np.ndarray:
    """For each unit, the loss that is exceeded with probability `level`."""
    quantiles = rest + own * np.log(2 * special.erfcinv(2 * level) ** 2)
    low, high = quantiles.min(axis=(0, 1)), quantiles.max(axis=(0, 1))
    bound = quantiles.mean(axis=(0, 1))
    # Newton's method on the log of the tail's mass, with bisection wherever it would leave the bracket.
    for _ in range(_MOST_STEPS):
        threshold = _threshold(bound, rest, own)
        root = np.sqrt(threshold)
        mass = special.erfc(root).mean(axis=(0, 1))
        density = (root * np.exp(-threshold) / own).mean(axis=(0, 1)) / np.sqrt(np.pi)
        low, high = np.where(mass > 2 * level, bound, low), np.where(mass > 2 * level, high, bound)
        with np.errstate(all="ignore"):
            proposal = bound + np.log(mass / (2 * level)) * mass / density
        before, bound = bound, np.where((low <= proposal) & (proposal <= high), proposal, (low + high) / 2)
        if np.abs(bound - before).max() < _TOLERANCE:
            break
    return np.exp(bound / 2)


def expected_shortfall(rest: np.ndarray, own: np.ndarray, level: float) -> np.ndarray:
    """For each unit, the mean loss beyond the value at risk."""
    threshold = _threshold(2 * np.log(value_at_risk(rest, own, level)), rest, own)
    shape = (1 + own) / 2
    sizes = np.exp((rest + own * np.log(2)) / 2 + special.gammaln(shape)) / np.sqrt(np.pi)
    return (sizes * special.gammaincc(shape, threshold)).mean(axis=(0, 1)) / (2 * level)


def _threshold(bound: np.ndarray, rest: np.ndarray, own: np.ndarray) -> np.ndarray:
    """The ε²/2 at which the log-square reaches `bound`."""
    return np.exp(np.minimum((bound - rest) / own, 50)) / 2
