"""The mean square of each unit's standardised returns, from its own rows and from the other units'.

Wherever units are pooled, neither one cell nor one unit may carry much weight.
"""

from typing import NamedTuple

import numpy as np

from jaxarch.model.jumps import LARGEST_SHARED, LARGEST_SQUARE, without_jumps

_DECAY = 0.5 ** (1 / 120)
# Of the unit's own sum of squares, the most that one jump may add.
_LARGEST_SHARE = 0.1
# Ratios of variances. Up to the first, a unit counts in full in a pooled level, and up to the second it is
# given that level. At their squares, it has no weight and its own level.
_ALIKE, _POOLED = 2.0, 1.4
_FEWEST_CELLS_ALONE = 60


class Taken(NamedTuple):
    """Some rows, each (row, set, unit). The last two were known before the row."""

    own: np.ndarray
    """The squares, with a jump cut to the most that its own unit is expected to repeat."""

    shared: np.ndarray
    """The squares as they count for other units."""

    scale: np.ndarray
    departure: np.ndarray
    """The part of `scale` that comes from the unit having left the others, as after a broken peg."""


class _Sums(NamedTuple):
    """Over the rows so far. The `recent` ones have a half-life of 120 rows."""

    own: np.ndarray
    shared: np.ndarray
    cells: np.ndarray
    recent: np.ndarray
    recent_cells: np.ndarray


class Levels:
    def __init__(self, usual: np.ndarray, sets: int, rows: int) -> None:
        """`usual` is each unit's mean square over the fitted `rows`, without jumps."""
        self._usual = np.fmax(usual, np.nanmedian(usual))
        self._largest, self._lately = (
            np.clip(_LARGEST_SHARE * rows, LARGEST_SHARED, LARGEST_SQUARE),
            np.zeros((sets, len(usual))),
        )
        self._sums = _Sums(*np.zeros((5, sets, len(usual))))
        self.scale = np.tile(self._usual, (sets, 1))
        """(set, unit) the next row's mean square."""
        self._departure = np.ones(self.scale.shape)

    def take(self, squares: np.ndarray) -> Taken:
        """Go on with `squares` (row, set, unit), which are NaN where missing."""
        usual, seen = self._yardsticks(squares), ~np.isnan(squares)
        shared = without_jumps(squares, usual)
        own = np.minimum(squares, np.maximum(shared, self._largest * usual))
        added = [np.where(seen, values, 0.0) for values in (own, shared, 1.0, shared, 1.0)]
        sums = _Sums(*map(_running_sums, added, self._sums, (1, 1, 1, _DECAY, _DECAY)))
        scales, departures = _scales(sums)
        taken = Taken(
            own,
            shared,
            np.concatenate([self.scale[None], scales[:-1]]),
            np.concatenate([self._departure[None], departures[:-1]]),
        )
        self._sums = _Sums(*(values[-1] for values in sums))
        self.scale, self._departure = scales[-1], departures[-1]
        return taken

    def _yardsticks(self, squares: np.ndarray) -> np.ndarray:
        """The usual square before each row. It follows a lasting rise, or that would be all jumps."""
        bounded = np.nan_to_num(np.minimum(squares, LARGEST_SHARED * self._usual))
        lately = np.concatenate(
            [self._lately[None], _running_sums((1 - _DECAY) * bounded, self._lately, _DECAY)]
        )
        self._lately = lately[-1]
        return np.maximum(lately[:-1], self._usual)


def central_weights(logs: np.ndarray, tolerance: float) -> np.ndarray:
    """Along the last axis, 1 within `tolerance` of the lower median, and 0 from twice as far or if NaN."""
    middle = np.maximum(np.sum(~np.isnan(logs), axis=-1, keepdims=True) - 1, 0) // 2
    return _nearness(logs - np.take_along_axis(np.sort(logs), middle, axis=-1), tolerance)


def _nearness(distance: np.ndarray, tolerance: np.ndarray | float) -> np.ndarray:
    return np.fmax(np.minimum(2 - np.abs(distance) / tolerance, 1), 0)


def _running_sums(values: np.ndarray, start: np.ndarray, decay: float) -> np.ndarray:
    """A loop, because importing SciPy's filter takes longer than a whole forecast."""
    sums = np.empty(values.shape)
    for row, added in enumerate(values):
        sums[row] = start = decay * start + added
    return sums


def _scales(sums: _Sums) -> tuple[np.ndarray, np.ndarray]:
    """The recent pooled mean square, times each unit's long-run ratio to the pool shrunk halfway to one.

    A unit whose own recent mean square is further from that than chance allows moves to its own.
    """
    ratios = np.where(sums.cells > 0, _means(sums.own, sums.cells) / _pooled(sums.shared, sums.cells), 1)
    scales = _pooled(sums.recent, sums.recent_cells) * (1 + ratios) / 2
    distance = np.where(
        sums.recent_cells >= _FEWEST_CELLS_ALONE, np.log(_means(sums.recent, sums.recent_cells) / scales), 0
    )
    tolerance = np.log(_POOLED) / np.sqrt((1 - _DECAY) * np.maximum(sums.recent_cells, 1))
    departures = np.exp(distance * (1 - _nearness(distance, tolerance)))
    return scales * departures, departures


def _means(squares: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return np.maximum(squares / np.where(cells > 0, cells, np.nan), np.finfo(np.float32).tiny)


def _pooled(squares: np.ndarray, cells: np.ndarray) -> np.ndarray:
    weights = central_weights(np.log(_means(squares, cells)), np.log(_ALIKE))
    return _means(*(np.sum(weights * values, axis=-1, keepdims=True) for values in (squares, cells)))
