"""Signals built on exponentially weighted moving averages, which one large return moves at once.

Each skips missing cells. So it does not depend on the imputed Y*, whose conditional stays Gaussian.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from jaxarch.model.jumps import LARGEST_SQUARE, usual_square, without_jumps
from jaxarch.model.namespace import namespace
from jaxarch.model.signals import Rows, Signal, SignalState

# As a share of the unit's mean square. It keeps the log finite after a run of zeros.
_FLOOR = 0.001
_LARGEST_Z = 5.0
# A row's weight falls by e⁻² a span.
_MAX_LAG_IN_SPANS = 10


@dataclass(frozen=True)
class Squares(Signal):
    """log(A + 0.001 Ā) for each span: A is the EWMA of Y², started at Ā, the fitted rows' mean of Y²."""

    spans: tuple[int, ...]

    largest: float = LARGEST_SQUARE
    """What `without_jumps` leaves out beyond this many usual squares is a jump, and is kept apart."""

    with_jumps: bool = True
    """Whether a jump adds to A. It then fades at the shortest span's rate, as most do not last."""

    @property
    def max_lag(self) -> int:
        return _MAX_LAG_IN_SPANS * max(self.spans)

    def measure(self, rows: Rows) -> Any:
        return rows.returns**2

    def start(self, fitted: Rows) -> SignalState:
        typical = usual_square(self.measure(fitted))
        return _FLOOR * typical, (typical,) * len(self.spans), 0.0

    def advance(self, state: SignalState, row: Rows) -> SignalState:
        (floor, averages, jumps), latest = state, self.measure(row)
        usual = reduce(namespace(latest).maximum, averages, floor / _FLOOR + jumps)
        kept = without_jumps(latest, usual, self.largest)
        if self.with_jumps:
            (jumps,) = _ewma([jumps], [min(self.spans)], latest - kept)
        return floor, _ewma(averages, self.spans, kept), jumps

    def history(self, rows: Rows, fitted: Rows) -> np.ndarray:
        """The regressors never hold a jump, whose aftermath would set the coefficients of all units."""
        return Signal.history(replace(self, with_jumps=False), rows, fitted)

    def values(self, state: SignalState) -> Sequence[Any]:
        floor, averages, jumps = state
        return [
            namespace(average).log(average + floor + (min(self.spans) + 1) / (span + 1) * jumps)
            for average, span in zip(averages, self.spans, strict=True)
        ]


@dataclass(frozen=True)
class Realized(Squares):
    """The same for the realised measure."""

    def measure(self, rows: Rows) -> Any:
        return rows.realized


@dataclass(frozen=True)
class Leverage(Signal):
    """For each span, the EWMA of z = Y / √A, clipped at ±5, where A is the longest span's lagged EWMA."""

    spans: tuple[int, ...]

    @property
    def max_lag(self) -> int:
        return _MAX_LAG_IN_SPANS * self.spans[-1]

    def start(self, fitted: Rows) -> SignalState:
        typical = usual_square(fitted.returns**2)
        return _FLOOR * typical, (typical,), (0.0,) * len(self.spans)

    def advance(self, state: SignalState, row: Rows) -> SignalState:
        (floor, variance, averages), xp = state, namespace(row.returns)
        z = xp.clip(row.returns / xp.sqrt(variance[0] + floor), -_LARGEST_Z, _LARGEST_Z)
        return floor, _ewma(variance, self.spans[-1:], row.returns**2), _ewma(averages, self.spans, z)

    def values(self, state: SignalState) -> Sequence[Any]:
        return state[2]


def _ewma(averages: Sequence[Any], spans: Sequence[int], latest: Any) -> tuple[Any, ...]:
    xp = namespace(latest)
    return tuple(
        xp.where(xp.isnan(latest), average, (span - 1) / (span + 1) * average + 2 / (span + 1) * latest)
        for average, span in zip(averages, spans, strict=True)
    )
