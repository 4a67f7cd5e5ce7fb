"""The model's recursion for many posterior draws at once. Values are laid out (draw, replica, unit)."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from jaxarch.errors import InputError
from jaxarch.model.regressors import DENSE_SHARE

if TYPE_CHECKING:
    from jaxarch.results.fit import Fit

_MOST_UNITS_TO_INVERT = 100
_MOST_PASSES = 20_000
_CELLS_A_BLOCK = 10_000_000


class Past:
    """The latest rows of a series and their mean over each window. Rows need only broadcast together."""

    def __init__(self, windows: Sequence[int], rows: Iterable[Any] | None = None) -> None:
        """Without `rows` the past is all zero, which is where a response to a shock starts."""
        self._windows = windows
        self._rows: deque[Any] = deque(maxlen=max(windows))
        self._totals: list[Any] = [0.0] * len(windows)
        for row in [0.0] * max(windows) if rows is None else rows:
            self.push(row)

    def push(self, row: Any) -> None:
        for index, window in enumerate(self._windows):
            dropped = self._rows[-window] if len(self._rows) >= window else 0.0
            self._totals[index] = row if window == 1 else self._totals[index] + (row - dropped)
        self._rows.append(row)

    def weighted(self, coefficients: np.ndarray) -> np.ndarray:
        """The sum of the windows' means, each times its column of `coefficients` (draw, window)."""
        shares = coefficients / np.minimum(self._windows, len(self._rows))
        first, *others = (shares[:, j, None, None] * total for j, total in enumerate(self._totals))
        return sum(others, first)


class Multiplier:
    """(I − ρM)⁻¹ for each draw of ρ. No dense inverse is formed for a large network."""

    def __init__(self, rho: np.ndarray, network: sparse.csr_array) -> None:
        self.rho, self.network = rho, network
        units = network.shape[0]
        small = units <= _MOST_UNITS_TO_INVERT
        self._matrix = network.toarray() if small or network.nnz > DENSE_SHARE * units**2 else network
        self._inverse = np.linalg.inv(np.eye(units) - rho[:, None, None] * self._matrix.T) if small else None

    def lag(self, values: np.ndarray) -> np.ndarray:
        """M times each vector along the last axis."""
        return (values.reshape(-1, values.shape[-1]) @ self._matrix.T).reshape(values.shape)

    def __call__(self, values: np.ndarray, tolerance: float = 1e-10) -> np.ndarray:
        if self._inverse is not None:
            return values @ self._inverse
        values = np.broadcast_to(values, (len(self.rho), *values.shape[1:]))
        term = np.ascontiguousarray(values.reshape(-1, values.shape[-1]).T)
        total, rho = term.copy(), np.repeat(self.rho, values.shape[1])
        negligible = tolerance * np.abs(term).max(initial=0)
        for _ in range(_MOST_PASSES):
            term = self._matrix @ term
            term *= rho
            total += term
            if max(term.max(initial=0), -term.min(initial=0)) <= negligible:
                return total.T.reshape(values.shape)
        raise too_near_the_bound(self.rho)


def too_near_the_bound(rho: np.ndarray) -> InputError:
    return InputError(
        f"Some draws of rho (up to {np.abs(rho).max():.4f} in size) are so near the stability bound that "
        "shocks do not die out across the network. Check the fit's convergence, or add a factor."
    )


@dataclass(frozen=True, eq=False)
class Draws:
    """Joint posterior draws of everything in the equation."""

    rho: np.ndarray
    gamma: np.ndarray
    delta: np.ndarray
    beta: np.ndarray
    intercepts: np.ndarray
    loadings: np.ndarray
    factors: np.ndarray
    persistence: np.ndarray
    imputed: np.ndarray

    @classmethod
    def of(cls, fit: Fit, most: int | None = None) -> Draws:
        """The fit's kept draws, or at most `most` of them, evenly spaced."""
        draws = cls(*(getattr(fit._joint, field.name) for field in fields(cls)))
        return draws if most is None else draws[evenly_spaced(len(draws), most)]

    def __len__(self) -> int:
        return len(self.rho)

    def __getitem__(self, which: slice | np.ndarray) -> Draws:
        return Draws(*(getattr(self, field.name)[which] for field in fields(self)))

    def blocks(self, cells_a_draw: int) -> Iterator[slice]:
        """Runs of draws whose working arrays stay small."""
        length = max(_CELLS_A_BLOCK // cells_a_draw, 1)
        return (slice(first, first + length) for first in range(0, len(self), length))

    def level(self, exog: np.ndarray) -> np.ndarray:
        """α + X β for one period's covariates, (unit or 1, covariate)."""
        return (self.intercepts + self.beta @ exog.T)[:, None]

    def loaded(self, factors: np.ndarray) -> np.ndarray:
        """Λ f for `factors` (draw, replica, factor)."""
        return factors @ self.loadings.swapaxes(1, 2)

    def lagged(self, past: Past, multiplier: Multiplier) -> np.ndarray:
        """The γ and δ terms that follow `past`."""
        own, sent = past.weighted(self.gamma), past.weighted(self.delta)
        return own + multiplier.lag(sent) if sent.shape[-1] == multiplier.network.shape[0] else own

    def propagate(
        self, past: Past, multiplier: Multiplier, forcings: Iterable[np.ndarray], tolerance: float = 1e-10
    ) -> Iterator[np.ndarray]:
        """Each later Y*, given what drives it besides other Y*. This advances `past`."""
        for forcing in forcings:
            row = multiplier(self.lagged(past, multiplier) + forcing, tolerance)
            past.push(row)
            yield row

    def rows(self, log_squares: np.ndarray, first: int, stop: int) -> Iterator[np.ndarray]:
        """Rows of Y* with the drawn values in their gaps. A complete row is shared by all draws."""
        used = int(np.isnan(log_squares[:first]).sum())
        for row in log_squares[first:stop]:
            gaps = np.flatnonzero(np.isnan(row))
            filled = np.tile(row, (len(self) if len(gaps) else 1, 1, 1))
            filled[:, 0, gaps] = self.imputed[: len(filled), used : used + len(gaps)]
            used += len(gaps)
            yield filled

    def past(self, log_squares: np.ndarray, windows: Sequence[int], stop: int) -> Past:
        """The past as row `stop` sees it."""
        return Past(windows, self.rows(log_squares, max(stop - max(windows), 0), stop))


def evenly_spaced(available: int, most: int) -> np.ndarray:
    taken = min(most, available)
    return np.arange(taken) * available // taken


def log_shocks(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Draws of ε* = log ε²."""
    return np.log(rng.standard_normal(shape) ** 2)
