"""Factors and loadings that can be read, each factor's share of variance, and how many stand out of noise."""

from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from jaxarch.errors import InputError
from jaxarch.model import checks, mixture
from jaxarch.model.spec import Model
from jaxarch.results import alignment

if TYPE_CHECKING:
    from jaxarch.results.fit import Fit

ACTIVE_PROBABILITY = 0.95


class _Aligned(NamedTuple):
    loadings: np.ndarray
    factors: np.ndarray
    source: np.ndarray
    """For each draw and column that was not rotated, the sampler's column that it came from."""


def factors(fit: "Fit", quantile: float = 0.5, *, rotate: bool | None = None) -> pd.DataFrame:
    """A posterior quantile of the aligned factors, time x factor."""
    return _quantile(fit, _aligned(fit, rotate).factors, quantile, fit.model.panel.returns.index[1:])


def loadings(fit: "Fit", quantile: float = 0.5, *, rotate: bool | None = None) -> pd.DataFrame:
    """A posterior quantile of the aligned loadings, unit x factor."""
    return _quantile(fit, _aligned(fit, rotate).loadings, quantile, fit.model.panel.returns.columns)


def factor_shares(fit: "Fit", *, rotate: bool | None = None) -> pd.DataFrame:
    """For each aligned factor, the variance that it adds to log h and whether that is more than noise."""
    aligned = _aligned(fit, rotate)
    variance = (aligned.loadings**2).mean(axis=1)
    common = variance.sum(axis=1, keepdims=True)
    noise, probability = _against_noise(fit)
    table = {
        "variance": np.median(variance, axis=0),
        "lower": np.quantile(variance, 0.025, axis=0),
        "upper": np.quantile(variance, 0.975, axis=0),
        "share": (variance / common).mean(axis=0),
        "share_of_total": (variance / (common + mixture.SHOCK_VARIANCE)).mean(axis=0),
        "noise": noise,
        "probability": probability,
        "active": probability >= ACTIVE_PROBABILITY,
    }
    if fit.model.persistent and not rotate:
        table["persistence"] = np.median(np.take_along_axis(fit._joint.persistence, aligned.source, 1), 0)
    return pd.DataFrame(table, index=_names(fit))


def active_factors(fit: "Fit") -> int:
    """How many factors, the clusters' included, are stronger than noise."""
    return int((_against_noise(fit)[1] >= ACTIVE_PROBABILITY).sum())


def active_global_factors(fit: "Fit") -> int:
    return int((_against_noise(fit)[1][: fit.model.factors] >= ACTIVE_PROBABILITY).sum())


def _blocks(model: Model) -> list[slice]:
    """The columns that can mix with each other: the global ones together, and each cluster's alone."""
    clusters = [slice(column, column + 1) for column in range(model.factors, len(model.factor_names))]
    return [slice(0, model.factors)] * (model.factors > 0) + clusters


def _aligned(fit: "Fit", rotate: bool | None) -> _Aligned:
    joint, model = fit._joint, fit.model
    if checks.one_of("rotate", rotate, (None, True, False)) is None:
        rotate = not model.persistent
    source = np.tile(np.arange(len(model.factor_names)), (len(joint.rho), 1))
    aligned = _Aligned(np.zeros(joint.loadings.shape), np.zeros(joint.factors.shape), source)
    for block in _blocks(model):
        draws = joint.loadings[..., block].astype(float), joint.factors[..., block].astype(float)
        if rotate and block.stop - block.start > 1:
            draws = alignment.rotated(*draws)
        else:
            draws, order = alignment.permuted(*draws)
            source[:, block] = block.start + order
        aligned.loadings[..., block], aligned.factors[..., block] = draws
    return aligned


def _against_noise(fit: "Fit") -> tuple[np.ndarray, np.ndarray]:
    """Each column's noise level as a variance, and how often the singular value of its rank exceeds it.

    Singular values of ΛF′ do not change when columns swap, rotate or split one factor between them.
    """
    joint, model = fit._joint, fit.model
    observed = ~np.isnan(model.panel.log_squares[1:])
    noise, probability = np.zeros((2, len(model.factor_names)))
    for block in _blocks(model):
        paths = joint.factors[..., block].astype(float)
        if model.intercept == "unit":  # a factor that never moves is only another unit intercept
            paths -= paths.mean(axis=1, keepdims=True)
        components, _ = alignment.principal(joint.loadings[..., block].astype(float), paths)
        cells = observed[:, model._loading_mask[:, block.start]]
        noise[block] = _noise_singular_value(cells, model.shrinkage == "lasso") ** 2 / observed.size
        probability[block] = ((components**2).mean(axis=1) > noise[block]).mean(axis=0)
    return noise, probability


def _noise_singular_value(observed: np.ndarray, shrinks: bool) -> float:
    """The singular value that a factor must exceed in a panel with these observed cells.

    A cell measures log h with variance σ² = 1 / information. Below σ (nT)^¼ a factor leaves no trace in a
    large panel (the Baik-Ben Arous-Péché limit), and the Lasso lets a spare column sink under that. Other
    priors hold a spare column up, so it fits noise, whose largest singular value is σ (√n + √T).
    """
    periods, units = observed.shape
    sigma = (mixture.SHOCK_INFORMATION * observed.mean()) ** -0.5
    return float(sigma * ((units * periods) ** 0.25 if shrinks else units**0.5 + periods**0.5))


def _names(fit: "Fit") -> pd.Index:
    return pd.Index(fit.model.factor_names, name="factor")


def _quantile(fit: "Fit", draws: np.ndarray, quantile: float, index: pd.Index) -> pd.DataFrame:
    if isinstance(quantile, bool) or not isinstance(quantile, Real) or not 0 <= quantile <= 1:
        raise InputError(f"quantile must be one number from 0 to 1, such as 0.975, not {quantile!r}.")
    # Adding zero turns the −0.0 of a fixed loading into 0.0.
    return pd.DataFrame(np.quantile(draws, quantile, axis=0) + 0.0, index=index, columns=_names(fit))
