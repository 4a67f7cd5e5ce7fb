"""The draws of the few identified parameters, under the names that users see."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxarch.model.spec import Model

if TYPE_CHECKING:
    from jaxarch.results.fit import Fit

COEFFICIENTS = ("rho", "gamma", "delta", "beta")
_ORDER = (*COEFFICIENTS, "intercept", "intercept_sd", "tau2", "phi2", "persistence")


class Parameter(NamedTuple):
    values: np.ndarray
    """(chain, draw), and then `dimension` if there is one."""

    dimension: str | None = None
    labels: tuple = ()


def parameters(model: Model, draws: dict[str, np.ndarray]) -> dict[str, Parameter]:
    factor = "factor", tuple(model.factor_names)
    axes: dict[str, tuple] = {
        "beta": ("covariate", model.panel.covariates),
        "tau2": factor,
        "persistence": factor,
    }
    draws = draws | _ranked(draws, model.factors)
    for name in ("gamma", "delta"):
        if len(model.windows) > 1:
            axes[name] = "window", model.windows
        else:
            draws[name] = draws[name][..., 0]
    return {
        name: Parameter(draws[name].astype(float), *axes.get(name, ()))
        for name in _ORDER
        if name in draws and (name != "beta" or model.panel.covariates)
    }


def scalars(fit: "Fit") -> dict[str, np.ndarray]:
    """Each row of the summary, such as "beta[x1]", with its draws as (chain, draw)."""
    return flattened(parameters(fit.model, fit._run.draws))


def flattened(named: dict[str, Parameter]) -> dict[str, np.ndarray]:
    rows = {}
    for name, (values, dimension, labels) in named.items():
        if dimension is None:
            rows[name] = values
        rows |= {f"{name}[{label}]": values[..., position] for position, label in enumerate(labels)}
    return rows


def _ranked(draws: dict[str, np.ndarray], count: int) -> dict[str, np.ndarray]:
    """The global factors swap labels freely, so each draw orders them by τ², or else by persistence."""
    names = [name for name in ("tau2", "persistence") if name in draws]
    if not names:
        return {}
    key = draws[names[0]]
    order = np.broadcast_to(np.arange(key.shape[-1]), key.shape).copy()
    order[..., :count] = np.argsort(-key[..., :count], axis=-1)
    return {name: np.take_along_axis(draws[name], order, axis=-1) for name in names}
