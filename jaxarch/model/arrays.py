"""The model as a pytree of arrays, which compiled code takes as an argument and never as constants.

The coefficients θ run (level, β, γ, δ, ρ). The level is absent without an intercept. With one, every other
column is centred, which frees the level's prior from the unit of the returns and keeps float32 accurate.
"""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from jaxarch.model import gaps, jacobian, mixture
from jaxarch.model.regressors import dynamic_columns, network_lag
from jaxarch.model.spec import Model

_SCALED_BETA_VAR = 10.0


@dataclass(frozen=True)
class Structure:
    """The choices that change the compiled program."""

    windows: tuple[int, ...]
    intercept: str
    shrinkage: str | None
    persistent: bool

    @property
    def dynamic(self) -> int:
        """How many coefficients at the end of θ the stability bound holds."""
        return 2 * len(self.windows) + 1

    @property
    def levels(self) -> int:
        """How many coefficients stand before β."""
        return int(self.intercept != "none")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Arrays:
    """Data and prior constants: T periods, n units, p coefficients, q factors."""

    structure: Structure = field(metadata={"static": True})
    target: jax.Array  # (T, n) Y* from the second row on
    design: jax.Array  # (p, T, n) the columns of θ, less `centre`
    centre: jax.Array  # (p, n) so unit i's intercept is level + unit_effects[i] − θ·centre[:, i]
    unit_means: jax.Array  # (p, n) of `design`; only steers moves, so any values are valid
    coefficient_mean: jax.Array  # (p,)
    coefficient_precision: jax.Array  # (p,) zero for ρ
    stability_scale: jax.Array  # (dynamic,) stable while Σ scale |θ| < 1
    loading_mean: jax.Array
    loading_var: jax.Array
    loading_mask: jax.Array  # (n, q) one where the loading is free
    intercept_scale: jax.Array
    lasso_c: jax.Array
    lasso_d: jax.Array
    jacobian: jacobian.Jacobian
    gaps: gaps.Gaps | None


def host_arrays(model: Model) -> Arrays:
    """The model's arrays, still in NumPy and float64."""
    panel, prior = model.panel, model.prior
    structure = Structure(model.windows, model.intercept, model.shrinkage, model.persistent)
    filled = gaps.filled(panel.log_squares)
    target = filled[1:]
    columns = [np.ones(())] * structure.levels + list(np.moveaxis(panel.exog[1:], -1, 0))
    columns += dynamic_columns(filled, panel.networks, panel.network_of_row, model.windows)
    centre = _centre(model, float(target.mean()))
    design = np.stack([np.broadcast_to(column, target.shape) for column in columns])
    design -= centre[:, None, :]

    lags = len(model.windows)
    covariates = len(panel.covariates)
    means: list = [
        [target.mean() - mixture.SHOCK_MEAN] * structure.levels,
        prior.each("beta_mean", covariates, "covariates"),
        prior.each("phi_mean", 2 * lags, "of γ and δ"),
        [0.0],
    ]
    variances: list = [
        [prior.intercept_var] * structure.levels,
        _beta_variances(model),
        prior.each("phi_var", 2 * lags, "of γ and δ"),
        [np.inf],
    ]
    leaves: dict = {
        "target": target,
        "design": design,
        "centre": centre,
        "unit_means": design.mean(axis=1),
        "coefficient_mean": np.concatenate(means),
        "coefficient_precision": 1 / np.concatenate(variances),
        "stability_scale": np.array([1.0] * lags + [model._spectrum.radius] * (lags + 1)),
        "loading_mask": model._loading_mask.astype(float),
    }
    for name in ("loading_mean", "loading_var", "intercept_scale", "lasso_c", "lasso_d"):
        leaves[name] = np.asarray(getattr(prior, name))
    return Arrays(structure, jacobian=jacobian.tabulate(model._spectrum), gaps=gaps.locate(panel), **leaves)


def to_device(arrays: Arrays, device: jax.Device | None = None) -> Arrays:
    """The arrays in JAX's current precision."""
    return jax.device_put(jax.tree.map(lambda leaf: np.asarray(leaf, jnp.result_type(leaf)), arrays), device)


def _centre(model: Model, typical: float) -> np.ndarray:
    """What each column would be if every Y* were `typical` and every covariate at its mean."""
    panel, lags = model.panel, len(model.windows)
    rows, units = panel.returns.shape
    if model.intercept == "none":
        return np.zeros((len(panel.covariates) + 2 * lags + 1, units))
    row_sums = network_lag(panel.networks, panel.network_of_row[1:], np.ones((rows - 1, units))).mean(axis=0)
    spread = typical * (row_sums if model.intercept == "unit" else row_sums.mean())
    values = [0.0, *panel.exog[1:].mean(axis=(0, 1)), *[typical] * lags, *[spread] * (lags + 1)]
    return np.stack([np.broadcast_to(value, units) for value in values])


def _beta_variances(model: Model) -> np.ndarray:
    exog = model.panel.exog[1:]
    if model.prior.beta_var is not None:
        return model.prior.each("beta_var", exog.shape[-1], "covariates")
    spread, size = exog.var(axis=(0, 1)), (exog**2).mean(axis=(0, 1))
    # A constant covariate, allowed without an intercept, has a size but no spread.
    return _SCALED_BETA_VAR / np.where(spread > 1e-18 * size, spread, size)
