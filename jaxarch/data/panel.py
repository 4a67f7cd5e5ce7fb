"""The checked, aligned inputs of one fit."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jaxarch.data.equal import Matrix


@dataclass(frozen=True, eq=False)
class Panel:
    """Returns, weights and covariates in one order of rows and units. Built by `assemble`."""

    returns: pd.DataFrame
    """Time x unit as given, float64, NaN where missing. The first row is conditioned on."""

    log_squares: np.ndarray
    """Y* = log Y², (rows, units), with zeros handled and any mean removed; NaN where it must be drawn."""

    zero_floor: np.ndarray
    """Each unit's smallest non-zero log-square, which stands in for its zeros under `zeros="min"`."""

    exog: np.ndarray
    """(rows, units, k), or (rows, 1, k) when every covariate is common to all units. Finite."""

    covariates: tuple[str, ...]

    networks: tuple[Matrix, ...]
    """The normalised weights M: one matrix, unless they or a further network change over time."""

    network_of_row: np.ndarray
    """For each row, the index into `networks` of the matrix in force."""

    normalize: str | None
    zeros: str

    notes: tuple[str, ...] = ()
    """One-line facts for the user: counts of zeros, missing cells and islands."""

    weights_scale: float = 1.0
    """What `normalize="spectral"` divided the weights by; weights that arrive later share it."""

    realized: np.ndarray | None = None
    """(rows, units) a measure of each period's variance, NaN where missing."""

    origins: dict[str, str] = field(default_factory=dict)
    """Where the returns and the weights came from, in words, by heading."""

    further: dict[str, tuple[Matrix, ...]] = field(default_factory=dict)
    """Each further network by name, with a matrix beside each of `networks`."""

    further_scales: dict[str, float] = field(default_factory=dict)
    """The `weights_scale` of each."""

    real_networks: tuple[Matrix, ...] = ()
    """Where a placebo has put others in place of `networks`: those that the model's controls keep."""

    def matrices(self, name: str | None = None) -> tuple[Matrix, ...]:
        """Those of the further network of that name, or else of M."""
        return self.networks if name is None else self.further[name]

    def further_beside(self, index: int) -> dict[str, Matrix]:
        """The further networks that are in force with `networks[index]`."""
        return {name: matrices[index] for name, matrices in self.further.items()}

    @property
    def usable(self) -> np.ndarray:
        """The returns, with NaN also for zeros that count as missing."""
        return np.where(np.isnan(self.log_squares), np.nan, self.returns.to_numpy())


def mean_filled(log_squares: np.ndarray) -> np.ndarray:
    """Y* with each gap at its unit's mean: the origin from which the sampler's draws are measured."""
    return np.where(np.isnan(log_squares), np.nanmean(log_squares, axis=0), log_squares)
