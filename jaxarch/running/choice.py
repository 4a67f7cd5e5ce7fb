"""When the blocked sampler takes the marginal move in place of the collapsed one. Warm-up settles it."""

import numpy as np

from jaxarch.model.arrays import Arrays
from jaxarch.running.run import Settings
from jaxarch.sampling import directions

# A smaller panel samples for less time than the move's longer compiling takes.
_FEWEST_CELLS = 10_000
# Beside factors the move gains less, so it pays only where the cross products are dear.
_FEWEST_COLUMNS_BESIDE_FACTORS = 12
_SWEEPS_TO_SETTLE = 15
_LEAST_ACCEPTANCE = 0.5


def worth_trying(arrays: Arrays, settings: Settings, platform: str) -> bool:
    """An accelerator has cross products cheaply, and pays for the move's extra launches."""
    structure = arrays.structure
    return bool(
        (settings.sampler, platform) == ("blocked", "cpu")
        and arrays.gaps is None
        and not structure.persistent
        and structure.shrinkage != "lasso-as-printed"
        and arrays.cells >= _FEWEST_CELLS
        and (not arrays.loading_mask.size or len(arrays.design) >= _FEWEST_COLUMNS_BESIDE_FACTORS)
        and reviews(arrays, settings.warmup)
    )


def reviews(arrays: Arrays, warmup: int) -> list[int]:
    """The sweeps after which the move is judged. The first leaves its rival time to warm up."""
    earliest = directions.count(arrays) + _SWEEPS_TO_SETTLE
    return [max(earliest, warmup // 2), warmup] if earliest + _SWEEPS_TO_SETTLE <= warmup else []


def passes(rates: np.ndarray) -> bool:
    """Given each chain's `State.marginal_rate`."""
    return bool(rates.min() >= _LEAST_ACCEPTANCE)
