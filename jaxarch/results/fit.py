"""The result of a fit. Each method hands its work to a module that is imported on first use."""

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxarch.data.notes import count
from jaxarch.errors import InputError
from jaxarch.model.spec import Model
from jaxarch.results import mixing, volatility
from jaxarch.results.diagnostics import Problem, diagnostics
from jaxarch.results.joint import Joint, joint
from jaxarch.results.parameters import scalars
from jaxarch.results.summary import summary
from jaxarch.sampling.run import Run

if TYPE_CHECKING:
    from jaxarch.results.criteria import DIC
    from jaxarch.results.forecast import Forecast
    from jaxarch.results.residual_checks import ResidualChecks
    from jaxarch.results.spillovers import Spillovers


class Fit:
    """A model and draws from its posterior. `jaxarch.fit` and `jaxarch.load` make one; it never changes."""

    def __init__(self, model: Model, run: Run) -> None:
        self.model = model
        self._run = run

    @property
    def draws(self) -> int:
        """The number of draws in each chain, after warm-up."""
        return self._run.draws["rho"].shape[1]

    @property
    def timing(self) -> dict[str, float]:
        """Seconds spent on "compile", "warmup" and "sampling", summed over resumptions and extensions."""
        return dict(self._run.timing)

    @property
    def device(self) -> str:
        """What the chains last ran on."""
        return self._run.device

    @property
    def interrupted(self) -> bool:
        """Whether sampling stopped before it had all the draws asked for."""
        return self._run.interrupted

    @property
    def notes(self) -> tuple[str, ...]:
        """Facts about the data: zeros, missing cells, islands, changes to the weights."""
        return self.model.panel.notes

    @cached_property
    def idata(self) -> Any:
        """ArviZ's groups: posterior, sample_stats, observed_data and constant_data."""
        from jaxarch.results.export import idata

        self._require_draws()
        return idata(self)

    def summary(self, *, cells: bool = True) -> pd.DataFrame:
        """Each parameter's median, equal-tailed 95% interval, R-hat and ESS.

        Args:
            cells: Add the paper's rows for λ'f and log h, which take a pass over every cell. They give the
                average of the cells' posterior medians, and the range that holds 95% of those medians.
        """
        self._require_draws()
        return summary(self, cells)

    def diagnostics(self) -> list[Problem]:
        """Each reason to doubt the fit, with its remedy; empty when there is none."""
        self._require_draws()
        return diagnostics(self)

    def log_volatility(self, quantile: float = 0.5) -> pd.DataFrame:
        """A posterior quantile of log h, time x unit, for every row but the first, missing cells too."""
        return volatility.labelled(self.model, self._cells.get("log_h", volatility.checked_level(quantile)))

    @property
    def imputed(self) -> pd.DataFrame:
        """True for each cell of `log_volatility` whose return was missing, so that its Y* was drawn."""
        return volatility.labelled(self.model, np.isnan(self.model.panel.log_squares[1:]))

    def residuals(self) -> pd.DataFrame:
        """Y / √h at the posterior median of h: standard normal if the model is right. NaN where imputed."""
        scaled = self.model.panel.returns.to_numpy()[1:] * np.exp(-self._cells.get("log_h", 0.5) / 2)
        return volatility.labelled(self.model, np.where(self.imputed, np.nan, scaled))

    def save(self, path: str | os.PathLike) -> None:
        """Write the whole fit to one netCDF file, which `jaxarch.load` and ArviZ open."""
        from jaxarch.results.storage import save

        save(self, path)

    def extend(
        self,
        draws: int | None = None,
        *,
        target_ess: float | None = None,
        max_draws: int | None = None,
        progress: bool = True,
        device: str | None = None,
        checkpoint: str | os.PathLike | None = None,
        checkpoint_every: float = 60.0,
    ) -> "Fit":
        """A new fit with `draws` more in each chain, or enough for `target_ess`, equal to one long run.

        The other arguments are those of `jaxarch.fit`.
        """
        from jaxarch.results import drive

        goal = drive.further(self, draws, target_ess, max_draws)
        options = drive.Options(progress, device, checkpoint, checkpoint_every)
        return drive.sample(self.model, self._run.settings, goal, options, self._run)

    def dic(self, kind: str = "marginal") -> "DIC":
        """The deviance information criterion: a float, with `.effective_parameters` and `.standard_error`.

        Args:
            kind: "marginal" sums the mixture indicators out; "paper" conditions on them, as the paper does.
        """
        from jaxarch.results.criteria import dic

        return dic(self, kind)

    def log_likelihood(self, *, draws: int | None = None) -> Any:
        """`idata` for the kept draws, with each cell's log-likelihood, for `az.loo` and `az.compare`.

        Args:
            draws: The most draws to use from each chain, evenly spaced; by default all that were kept.
        """
        from jaxarch.results.criteria import log_likelihood

        return log_likelihood(self, draws=draws)

    def factors(self, quantile: float = 0.5, *, rotate: bool | None = None) -> pd.DataFrame:
        """A posterior quantile of the factors, time x factor, aligned across draws and strongest first.

        Args:
            rotate: Whether global factors may be rotated into each other; by default, unless persistent.
        """
        from jaxarch.results.factors import factors

        return factors(self, quantile, rotate=rotate)

    def loadings(self, quantile: float = 0.5, *, rotate: bool | None = None) -> pd.DataFrame:
        """A posterior quantile of the loadings that go with `factors`, unit x factor."""
        from jaxarch.results.factors import loadings

        return loadings(self, quantile, rotate=rotate)

    def factor_shares(self, *, rotate: bool | None = None) -> pd.DataFrame:
        """For each of `factors`, the variance that it adds to log h, its share, and whether it is active."""
        from jaxarch.results.factors import factor_shares

        return factor_shares(self, rotate=rotate)

    def active_factors(self) -> int:
        """How many factors, the clusters' included, are stronger than noise with 95% probability."""
        from jaxarch.results.factors import active_factors

        return active_factors(self)

    def forecast(
        self,
        horizon: int = 1,
        exog: Any = None,
        *,
        dates: Any = None,
        weights: Any = None,
        keep: int | None = None,
        seed: int = 0,
    ) -> "Forecast":
        """Variance, volatility, value at risk and expected shortfall for each of the next `horizon` periods.

        Args:
            exog: The covariates in those periods, in any form that `fit` takes. A number holds one constant.
            dates: The periods' labels, where they do not follow from the returns' own.
            weights: The network in those periods; by default the last one.
            keep: Use at most this many of the kept draws, to save time and memory.
            seed: For the simulated tails. The variance is exact given the draws.
        """
        from jaxarch.results.forecast import forecast

        return forecast(self, horizon, exog, dates=dates, weights=weights, keep=keep, seed=seed)

    def update(self, returns: Any, exog: Any = None, *, weights: Any = None, seed: int = 0) -> "Fit":
        """A new fit that goes on with these later rows. The parameters stay; factors and gaps are filtered.

        `weights`, one network or a mapping from dates, replaces the last network from the first new row.
        """
        from jaxarch.results.update import update

        return update(self, returns, exog, weights=weights, seed=seed)

    def spillovers(self, *, level: float = 0.95, at: Any = None) -> "Spillovers":
        """Effects through the network in force `at` a date, by default the last, with credible intervals."""
        from jaxarch.results.spillovers import spillovers

        return spillovers(self, level=level, at=at)

    def posterior_predictive(self, *, draws: int = 50, seed: int = 0) -> Any:
        """`idata`, cut to `draws` in each chain, with a posterior_predictive group of replicated returns."""
        from jaxarch.results.predictive import posterior_predictive

        return posterior_predictive(self, draws=draws, seed=seed)

    def residual_checks(self, *, lags: int | None = None) -> "ResidualChecks":
        """Ljung-Box tests of each unit's squared residuals, by default over 10 lags, and Moran's I."""
        from jaxarch.results.residual_checks import residual_checks

        return residual_checks(self, lags=lags)

    def report(self, path: str | os.PathLike, geometry: Any = None) -> None:
        """Write one self-contained HTML page: the verdict, findings, data, estimates and figures.

        Args:
            geometry: A GeoSeries or GeoDataFrame indexed by unit, for maps.
        """
        from jaxarch.plots.page.report import report

        report(self, path, geometry)

    def __repr__(self) -> str:
        settings = self._run.settings
        lines = [
            f"Fit of {self.model!r}",
            f"{count(settings.chains, 'chain')} x {count(self.draws, 'draw')}, {settings.sampler} sampler, "
            f"{settings.precision} on {self.device}, {sum(self.timing.values()):.1f} s",
        ]
        if self.draws:
            digits = dict.fromkeys(["ess_bulk", "ess_tail"], "{:.0f}".format)
            table = self.summary(cells=False).rename_axis(None)
            lines.append(table.to_string(float_format="{:.3f}".format, formatters=digits))
            lines += [f"Problem: {problem}" for problem in self.diagnostics()]
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])

    def _require_draws(self) -> None:
        if not self.draws:
            raise InputError(
                "This checkpoint is from warm-up and has no draws. Go on with `fit.extend(draws)`."
            )

    @property
    def _later_rows(self) -> int:
        """How many of the panel's rows `update` added after sampling."""
        return len(self.model.panel.returns) - 1 - self._run.state["factors"].shape[1]

    @cached_property
    def _joint(self) -> Joint:
        self._require_draws()
        return joint(self._run)

    @cached_property
    def _cells(self) -> volatility.CellQuantiles:
        return volatility.CellQuantiles(self.model, self._joint)

    @cached_property
    def _mixing(self) -> pd.DataFrame:
        return mixing.table(scalars(self))
