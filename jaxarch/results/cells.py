"""Draws of Y* and log h for each cell, rebuilt a few periods at a time so that memory stays bounded."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxarch.model.regressors import DENSE_SHARE, dynamic_columns
from jaxarch.model.spec import Model
from jaxarch.results.joint import Joint

# Small enough to stay in cache. A block is never less than one period.
_VALUES_A_BLOCK = 500_000


class Block(NamedTuple):
    """Draws for a run of periods. Each array is (S, periods, units); treat them as read-only."""

    periods: slice
    """Counts the modelled periods, so period 0 is the panel's second row."""

    log_squares: np.ndarray
    log_h: np.ndarray
    common: np.ndarray
    """Λ f."""


class Quantiles(NamedTuple):
    values: np.ndarray  # (levels, T, n)
    averages: np.ndarray  # (S,) each draw's mean over the cells


def blocks(model: Model, joint: Joint, dtype: Any = np.float64) -> Iterator[Block]:
    """Every modelled period in order, with each draw's own values in the missing cells."""
    panel = model.panel
    # log h is linear in Y*, so the observed and the drawn cells can be added up separately.
    observed = np.nan_to_num(panel.log_squares)
    columns = list(np.moveaxis(panel.exog[1:], -1, 0))
    columns += dynamic_columns(observed, panel.networks, panel.network_of_row, model.windows)
    theta = _draws_last(np.column_stack([joint.beta, joint.gamma, joint.delta, joint.rho]), dtype)
    intercepts, loadings, factors = (
        _draws_last(values, dtype) for values in (joint.intercepts, joint.loadings, joint.factors)
    )
    drawn = _DrawnCells(model, joint, dtype)
    total, length = len(observed) - 1, max(_VALUES_A_BLOCK // intercepts.size, 1)
    for start in range(0, total, length):
        periods = slice(start, min(start + length, total))
        design = np.stack(np.broadcast_arrays(*(column[periods] for column in columns)), axis=-1, dtype=dtype)
        common = np.einsum("qns,qts->tns", loadings, factors[:, periods])
        log_h = (design.reshape(-1, len(theta)) @ theta).reshape(common.shape)
        log_h += intercepts
        log_h += common
        for row, values in enumerate(log_h, start=start + 1):
            drawn.add_effects(row, values)
        log_squares = drawn.completed(observed, start + 1, periods.stop + 1)
        yield Block(periods, *(np.moveaxis(values, -1, 0) for values in (log_squares, log_h, common)))


def quantiles(model: Model, joint: Joint, wanted: Mapping[str, Sequence[float]]) -> dict[str, Quantiles]:
    """For each named field of `Block`, each cell's posterior quantiles at the given levels, in one pass."""
    shape, size = model.panel.log_squares[1:].shape, len(joint.rho)
    found = {
        name: Quantiles(np.empty((len(levels), *shape)), np.zeros(size)) for name, levels in wanted.items()
    }
    for block in blocks(model, joint, joint.intercepts.dtype):
        for name, levels in wanted.items():
            draws = np.moveaxis(getattr(block, name), 0, -1)
            found[name].averages[:] += draws.sum(axis=(0, 1), dtype=float) / np.prod(shape)
            # NumPy's vectorised sort is several times faster than the partition behind np.quantile.
            draws.sort()
            for values, level in zip(found[name].values, levels, strict=True):
                values[block.periods] = _interpolated(draws, level)
    return found


def _interpolated(ordered: np.ndarray, level: float) -> np.ndarray:
    position = level * (ordered.shape[-1] - 1)
    below, above = ordered[..., int(position)], ordered[..., int(np.ceil(position))]
    return below + (position % 1) * (above - below)


def _draws_last(values: np.ndarray, dtype: Any) -> np.ndarray:
    return np.ascontiguousarray(values.T, dtype=dtype)


class _DrawnCells:
    """The missing cells' draws, and their part in log h. Work is confined to the units that have gaps."""

    def __init__(self, model: Model, joint: Joint, dtype: Any) -> None:
        panel = model.panel
        self._windows, self._network_of_row, self._dtype = model.windows, panel.network_of_row, dtype
        self._rows, self._columns = np.nonzero(np.isnan(panel.log_squares))
        self._units, self._slots = np.unique(self._columns, return_inverse=True)
        self._imputed = joint.imputed
        self._rho, self._gamma, self._delta = (
            _draws_last(values, dtype) for values in (joint.rho, joint.gamma, joint.delta)
        )
        self._networks = panel.networks
        self._sender: tuple[int, Any] = (-1, None)

    def completed(self, observed: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Y* for these rows, (rows, units, S)."""
        values = observed[start:stop, :, None].astype(self._dtype)
        values = np.broadcast_to(values, (*values.shape[:2], len(self._rho)))
        cells = self._between(start, stop)
        if cells.start < cells.stop:
            values = values.copy()
            values[self._rows[cells] - start, self._columns[cells]] = self._imputed[:, cells].T
        return values

    def add_effects(self, row: int, log_h: np.ndarray) -> None:
        """Add to one row's log h, (units, S), the terms in which a drawn cell is the regressor."""
        reach = self._between(row - self._windows[-1], row + 1)
        if reach.start == reach.stop:
            return
        sent = self._rho * self._mean(row, row + 1)
        for window, gamma, delta in zip(self._windows, self._gamma, self._delta, strict=True):
            past = self._mean(max(row - window, 0), row)
            log_h[self._units] += gamma * past
            sent += delta * past
        log_h += self._network(self._network_of_row[row]) @ sent

    def _between(self, start: int, stop: int) -> slice:
        return slice(*np.searchsorted(self._rows, [start, stop]))

    def _mean(self, start: int, stop: int) -> np.ndarray:
        """The drawn cells' share of each gappy unit's mean over these rows."""
        cells = self._between(start, stop)
        slots = self._slots[cells]
        shares = np.full(len(slots), 1 / (stop - start), self._dtype)
        averaging = sparse.csr_array((shares, (slots, np.arange(len(slots)))), (len(self._units), len(slots)))
        return averaging @ self._imputed[:, cells].T

    def _network(self, index: int) -> Any:
        if self._sender[0] != index:
            matrix = self._networks[index][:, self._units].astype(self._dtype)
            dense = matrix.nnz > DENSE_SHARE * np.prod(matrix.shape)
            self._sender = index, matrix.toarray() if dense else matrix
        return self._sender[1]
