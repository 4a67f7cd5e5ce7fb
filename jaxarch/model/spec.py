"""The model: a checked panel and the choices that define its posterior."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import pandas as pd

from jaxarch.data.assemble import assemble
from jaxarch.data.panel import Panel
from jaxarch.errors import InputError
from jaxarch.model import checks
from jaxarch.model.prior import Prior
from jaxarch.model.spectrum import Spectrum, summarize

INTERCEPTS = ("unit", "common", "none")
SHRINKAGES = (None, "lasso", "lasso-as-printed")


class Model:
    """Y*_t = ρ M Y*_t + γ Y*_{t-1} + δ M Y*_{t-1} + α + X_t β + Λ f_t + ε*_t, with Y* = log Y².

    Args:
        returns: Time x unit. The first row is conditioned on; NaN marks a missing cell.
        weights: The network, or a mapping from the date on which each network comes into force.
        exog: Covariates, common or unit-specific.
        factors: The number of factors that load on every unit; under shrinkage, the most allowed.
        intercept: "unit" (pooled round a common level), "common" or "none" (the paper's model).
        prior: Prior means and variances.
        shrinkage: "lasso" switches unneeded factors off. "lasso-as-printed" is for replication only.
        normalize: "row", "spectral" or None.
        zeros: What an exact zero becomes: "min", "missing" or "raise".
        windows: Lengths of the averages of past Y*, each with its own γ and δ.
        persistent: Whether each factor follows an AR(1) process of unit variance.
        clusters: A label for each unit. Each cluster gains one factor that loads on its units alone.
    """

    def __init__(
        self,
        returns: Any,
        weights: Any,
        exog: Any = None,
        factors: int = 2,
        *,
        intercept: str = "unit",
        prior: Prior | None = None,
        shrinkage: str | None = None,
        normalize: str | None = "row",
        zeros: str = "min",
        windows: Sequence[int] = (1,),
        persistent: bool = False,
        clusters: Mapping[Any, Any] | pd.Series | Sequence[Any] | None = None,
    ) -> None:
        panel = assemble(returns, weights, exog, normalize=normalize, zeros=zeros)
        self._define(panel, factors, intercept, prior, shrinkage, windows, persistent, clusters)

    @classmethod
    def _from_panel(cls, panel: Panel, options: Mapping[str, Any]) -> Self:
        """The model with the given `_options` on a panel that is already assembled."""
        model = cls.__new__(cls)
        model._define(panel, **{**options, "prior": Prior(**options["prior"])})
        return model

    def _define(
        self,
        panel: Panel,
        factors: int,
        intercept: str,
        prior: Prior | None,
        shrinkage: str | None,
        windows: Sequence[int],
        persistent: bool,
        clusters: Any,
    ) -> None:
        if not isinstance(prior, Prior | None):
            raise InputError(f"prior must be a jaxarch.Prior, such as Prior(loading_var=1.0), not {prior!r}.")
        self.panel = panel
        self.prior = prior or Prior()
        self.factors = checks.whole_number("factors", factors, least=0)
        self.intercept = checks.one_of("intercept", intercept, INTERCEPTS)
        self.shrinkage = checks.one_of("shrinkage", shrinkage, SHRINKAGES)
        self.persistent = bool(checks.one_of("persistent", persistent, (False, True)))
        self.windows = checks.windows(windows, len(panel.returns) - 1)
        self.clusters = checks.clusters(clusters, panel.returns.columns)
        self.factor_names, self._loading_mask = checks.factor_layout(
            self.factors, self.clusters, panel.returns.shape[1]
        )
        checks.factor_options(self)
        checks.identified(panel, has_intercept=intercept != "none")

    @property
    def _options(self) -> dict[str, Any]:
        """Every choice but the panel's, as values that JSON can hold."""
        return {
            "factors": self.factors,
            "intercept": self.intercept,
            "prior": dict(vars(self.prior)),
            "shrinkage": self.shrinkage,
            "windows": list(self.windows),
            "persistent": self.persistent,
            "clusters": None if self.clusters is None else list(self.clusters),
        }

    @cached_property
    def _spectrum(self) -> Spectrum:
        panel = self.panel
        return summarize(panel.networks, panel.network_of_row[1:], normalized=panel.normalize is not None)

    def __repr__(self) -> str:
        rows, units = self.panel.returns.shape
        return (
            f"Model({units} units, {rows - 1} periods, {len(self.panel.covariates)} covariates, "
            f"factors={self.factors}, intercept={self.intercept!r}, shrinkage={self.shrinkage!r}, "
            f"windows={self.windows})"
        )
