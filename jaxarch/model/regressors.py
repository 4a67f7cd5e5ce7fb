"""The columns that ρ, γ and δ multiply, computed on the host."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

# Above this share of non-zero weights, a dense product beats a sparse one.
DENSE_SHARE = 0.05


def network_lag(networks: Sequence[sparse.csr_array], in_force: np.ndarray, values: np.ndarray) -> np.ndarray:
    """M_t v_t for `values` of shape (..., periods, units); `in_force` indexes `networks` by period."""
    lagged = np.empty(values.shape, dtype=values.dtype)
    for index in np.unique(in_force):
        network = networks[index]
        periods = in_force == index
        block = values[..., periods, :]
        matrix = network.toarray() if network.nnz > DENSE_SHARE * network.shape[0] ** 2 else network
        lagged[..., periods, :] = (matrix @ block.reshape(-1, block.shape[-1]).T).T.reshape(block.shape)
    return lagged


def window_means(log_squares: np.ndarray, window: int) -> np.ndarray:
    """For each row of (..., rows, units), the mean of the `window` rows that end with it.

    The first rows average what there is, so that every choice of windows explains the same periods.
    """
    if window == 1:
        return log_squares
    totals = np.cumsum(log_squares, axis=-2, dtype=float)
    totals[..., window:, :] -= totals[..., :-window, :].copy()
    return totals / np.minimum(np.arange(1, totals.shape[-2] + 1), window)[:, None]


def dynamic_columns(
    log_squares: np.ndarray,
    networks: Sequence[sparse.csr_array],
    network_of_row: np.ndarray,
    windows: Sequence[int],
) -> list[np.ndarray]:
    """The columns of each γ, each δ and ρ, in that order, for every row but the first.

    A period's network terms, lagged ones too, use the matrix in force in that period.
    """
    own = [window_means(log_squares[..., :-1, :], window) for window in windows]
    spread = [*own, log_squares[..., 1:, :]]
    return own + [network_lag(networks, network_of_row[1:], values) for values in spread]
