"""The model: a checked panel and the choices that define its posterior."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self, Unpack

import numpy as np
from scipy import sparse

from jaxarch.data import seasonality
from jaxarch.data.assemble import append, assemble
from jaxarch.data.equal import Matrix
from jaxarch.data.findings import announced
from jaxarch.data.panel import Panel
from jaxarch.data.zeros import less_mean
from jaxarch.declared import declared, require_known, spelled_out, with_defaults
from jaxarch.model import (
    checks,
    correlation,
    exposures,
    overlap,
    preset,
    rough_correlation,
    senders,
    skipped_gaps,
)
from jaxarch.model.jumps import log_jumps
from jaxarch.model.layout import Layout
from jaxarch.model.mean import Mean, estimate
from jaxarch.model.network import PanelWeights
from jaxarch.model.options import DEFAULT_FACTORS, ModelKeywords, ModelOptions
from jaxarch.model.seasonal import SEASON, Seasonal, SeasonalRows, seasonal_rows
from jaxarch.model.signals import Rows, Signal
from jaxarch.model.spectrum import Spectrum, fitted_to, radius_in_force, summarize
from jaxarch.model.terms import BETA, Term, terms_of
from jaxarch.model.total_persistence import Eigenvalues


class Model:
    """The data and options that define a posterior, checked but not yet fitted.

    `jaxarch.fit` gives the equation, and `jaxarch.kernel` the sampler of a model. Each option can be read
    back as an attribute.

    Examples:
        >>> model = jaxarch.Model(returns, weights, factors=1, shocks="t")
        >>> model.factors, model.shocks
        (1, 't')
    """

    @spelled_out(ModelOptions)
    def __init__(
        self,
        returns: Any,
        weights: Any,
        exog: Any = None,
        factors: int = DEFAULT_FACTORS,
        **options: Unpack[ModelKeywords],
    ) -> None:
        """Check the data and the options.

        Args:
            returns: As in `jaxarch.fit`.
            weights: As in `jaxarch.fit`.
            exog: As in `jaxarch.fit`.
            {options}
        """
        require_known("Model", ModelKeywords, options)
        given: Any = {**options, "factors": factors}
        chosen = with_defaults(ModelOptions, given)
        has_preset = checks.by_type("preset", chosen["preset"]) is not None
        demeaned = has_preset or checks.by_type("mean", chosen["mean"]) != "zero"
        reading = {name: chosen[name] for name in ("normalize", "zeros", "realized", "networks")}
        panel, notes = assemble(returns, weights, exog, **reading, demeaned=demeaned), []
        if has_preset:
            given, note = preset.filled_in(given, panel)
            notes.append(note)
        for completed in (preset.for_senders, checks.latents_left_out):
            given, said = completed(given, panel)
            notes += said
        chosen = checks.model_options(with_defaults(ModelOptions, given), panel)
        chosen["market"], overlaps = overlap.with_market(panel, chosen["market"])
        notes += overlaps
        mean = estimate(panel, chosen["mean"], chosen["mean_lags"])
        if chosen["mean"] != "zero":
            log_squares, floor = less_mean(panel.usable - mean.history(panel))
            panel = replace(panel, log_squares=log_squares, zero_floor=floor)
            notes.append(f"The mean, estimated first and then held fixed, is {mean}.")
        self._define(panel, chosen, len(panel.returns), mean)
        notes += [self.seasons.note(panel.returns.index)] if self.seasons else []
        notes += announced(seasonality.findings(panel.returns, panel.exog, self.seasonal))
        self.panel = replace(panel, notes=(*panel.notes, *notes))

    @classmethod
    def restored(cls, panel: Panel, options: Mapping[str, Any], fitted_rows: int, mean: Mean) -> Self:
        """Rebuild a model from its parts, as `jaxarch.load` does.

        Args:
            panel: The assembled data, a model's `panel`.
            options: The model's options. One that is absent takes its default.
            fitted_rows: How many of the panel's rows the parameters were fitted to.
            mean: The estimated mean, a model's `mean_model`.

        Returns:
            The `Model`.

        Examples:
            >>> model = fit.model
            >>> jaxarch.Model.restored(model.panel, {"factors": 0}, 81, model.mean_model).factors
            0
        """
        model = cls.__new__(cls)
        cls._define(
            model, panel, checks.model_options(with_defaults(ModelOptions, options), panel), fitted_rows, mean
        )
        return model

    def continued(
        self, returns: Any, exog: Any = None, weights: Any = None, realized: Any = None, networks: Any = None
    ) -> Self:
        """Append later rows, and keep the options and the estimated mean.

        Args:
            returns: As in `Fit.update`.
            exog: As in `Fit.update`.
            weights: As in `Fit.update`.
            realized: As in `Fit.update`.
            networks: As in `Fit.update`.

        Returns:
            A new `Model` on the old rows and the new.

        Examples:
            >>> jaxarch.Model(returns.iloc[:-5], weights).continued(returns.iloc[-5:]).later_rows
            5
        """
        panel, known = (
            append(self.panel, returns, exog, weights, realized, self.mean != "zero", networks),
            len(self.panel.returns),
        )
        if self.seasons:
            traded = ~np.isnan(panel.log_squares[known:]).all(axis=1)
            self.seasons.require_seen(panel.returns.index[known:][traded], self.preset is not None)
        if self.mean != "zero":
            later, _ = less_mean((panel.usable - self.mean_model.history(panel))[known:], panel.zero_floor)
            panel = replace(panel, log_squares=np.concatenate([self.panel.log_squares, later]))
        return self.with_panel(panel)

    def with_panel(self, panel: Panel) -> Self:
        """Put other data under the same options and estimated mean.

        Args:
            panel: The assembled data, another model's `panel`.

        Returns:
            A new `Model`.

        Examples:
            >>> other = jaxarch.Model(returns, "correlation")
            >>> fit.model.with_panel(other.panel).factors
            1
        """
        return self.restored(panel, self.options, self.fitted_rows, self.mean_model)

    def without_network(self) -> Self:
        """Drop every network term from the variance. The mean stays as it is.

        Returns:
            A new `Model`.

        Examples:
            >>> [term.name for term in fit.model.without_network().terms if term.network]
            []
        """
        model = copy(self)
        model.terms = tuple(term for term in self.terms if not term.network)
        model.options = self.options | {"senders": False}
        return model

    def _define(self, panel: Panel, options: ModelOptions, fitted_rows: int, mean: Mean) -> None:
        self.panel, self.options, self.fitted_rows, self.mean_model = panel, options, fitted_rows, mean
        self.factor_names, self.loading_mask = checks.factor_layout(
            self.options["factors"], self.options["clusters"], panel.returns.shape[1]
        )
        checks.no_latents(self.options, panel)
        senders.require_suited(self.options, panel)
        checks.factor_options(self.options, panel, len(self.factor_names))
        checks.identified(panel, has_intercept=self.intercept != "none")
        self.seasons: Seasonal | None = None
        self.shock_factors: int | None = None  # set where several fits must have the same number
        self.terms = terms_of(self.options, panel)
        if self.seasonal:
            self.seasons = Seasonal.of(self.seasonal, panel, fitted_rows, self.intercept != "none")
            self.terms += (self.seasons.term,)
        checks.exposures(self.options, self.terms, fitted_rows, panel.returns.shape[1])
        self._histories: dict[Signal, np.ndarray] = {}
        self._columns: dict[str, np.ndarray] = {}

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["options"][name]
        except KeyError:
            raise AttributeError(f"'Model' object has no attribute {name!r}") from None

    @property
    def later_rows(self) -> int:
        """How many of the panel's rows were added after sampling."""
        return len(self.panel.returns) - self.fitted_rows

    @property
    def linear(self) -> bool:
        """Whether the equation is linear in log Y², so that forecasts have closed forms."""
        return all(term.linear for term in self.terms)

    @property
    def conjugate(self) -> bool:
        """Whether Gibbs steps serve. Correlated shocks, exposures and senders need a Hamiltonian move."""
        return not (self.correlated or self.exposures or self.senders)

    @property
    def layout(self) -> Layout:
        """The place of each term's coefficients in the parameter vector."""
        return Layout.of(self.terms, has_level=self.intercept != "none")

    @cached_property
    def means(self) -> np.ndarray:
        """A time x unit array of each return's mean, conditional on the rows before it."""
        return self.mean_model.history(self.panel)

    @cached_property
    def log_squares(self) -> np.ndarray:
        """A time x unit array of log Y² as it enters the equation: NaN only in the gaps that are drawn."""
        values, pattern = self.panel.log_squares, self.seasonal_rows.pattern
        return (
            skipped_gaps.with_stand_ins(values, self.fitted_rows, pattern) if self.gaps == "skip" else values
        )

    @cached_property
    def seasonal_rows(self) -> SeasonalRows:
        """Each row's seasonal regressors, and the pattern that is taken out of lagged values."""
        return seasonal_rows(self.seasons, self.panel.returns.index)

    @property
    def skips_gaps(self) -> bool:
        """Whether the likelihood leaves out some missing cells."""
        return self.gaps == "skip" and bool(np.isnan(self.panel.log_squares[1:]).any())

    @cached_property
    def observed(self) -> Rows:
        """The returns less their mean, and the realised measure, on every row."""
        rows = Rows(self.panel.usable - self.means, None, self.panel.realized, self.seasonal_rows.pattern)
        if not self.spans:
            return rows
        return rows._replace(jumps=log_jumps(rows.adjusted().returns ** 2, self.fitted_rows, min(self.spans)))

    @property
    def fitted(self) -> Rows:
        """The part of `observed` that the parameters were fitted to."""
        return self.observed.at(slice(self.fitted_rows))

    def values(self, term: Term, log_squares: np.ndarray) -> np.ndarray:
        """Compute a term's regressors before its operator is applied.

        Args:
            term: One of the model's `terms`.
            log_squares: Log Y², time x unit, with its gaps filled.

        Returns:
            An array (coefficient, period, unit). The last axis has length 1 for common covariates.

        Examples:
            >>> (delta,) = [term for term in fit.model.terms if term.name == "delta"]
            >>> fit.model.values(delta, fit.model.panel.log_squares).shape
            (1, 80, 9)
        """
        if term.name == SEASON:
            return self.seasonal_rows.indicators[1:].T[..., None]
        if term.signal is None:
            return np.moveaxis(self.panel.exog[1:], -1, 0) if term.name == BETA else log_squares[None, 1:]
        if term.signal.linear:
            rows = Rows(log_squares=log_squares, pattern=self.seasonal_rows.pattern)
            return term.signal.history(rows.adjusted(), self.fitted)
        if term.signal not in self._histories:
            self._histories[term.signal] = term.signal.history(
                self.observed.adjusted(), self.fitted.adjusted()
            )
        return self._histories[term.signal]

    def columns(self, term: Term, log_squares: np.ndarray) -> np.ndarray:
        """Compute the regressors that a term's coefficients multiply.

        Args:
            term: As in `values`.
            log_squares: As in `values`.

        Returns:
            The term's operator applied to `values`. A lagged term too uses the current weights.

        Examples:
            >>> (delta,) = [term for term in fit.model.terms if term.name == "delta"]
            >>> fit.model.columns(delta, fit.model.panel.log_squares).shape
            (1, 80, 9)
        """
        if (found := self._columns.get(term.name)) is None:
            found = term.operator.apply(self.values(term, log_squares), PanelWeights(self.panel))
        if not term.linear:  # and so fixed, whatever fills the gaps
            self._columns[term.name] = found
        return found

    @cached_property
    def radius(self) -> float:
        """The size of the weights in the stability bound."""
        panel = self.panel
        return radius_in_force(panel.networks, panel.network_of_row[1:], panel.normalize is not None)

    @cached_property
    def spectrum(self) -> Spectrum:
        """The summary of the networks' eigenvalues from which log |I − ρM| is computed."""
        if self.skips_gaps:
            by_period = partial(skipped_gaps.log_determinants, self.panel, self.radius)
            return fitted_to(lambda rho: by_period(rho).sum(axis=0), self.radius)
        return summarize(self.panel.networks, self.panel.network_of_row[1:], self.radius)

    @cached_property
    def components(self) -> np.ndarray:
        """Under `exposures`, each common part's weights on the units, from the fitted rows alone."""
        terms = {term.name: term for term in exposures.exposed_terms(self.terms)}
        shortest = self.values(terms.get("span_own", terms["gamma"]), self.log_squares)[0]
        return exposures.component_weights(shortest[: self.fitted_rows - 1], self.exposures)

    @cached_property
    def common_paths(self) -> np.ndarray:
        """A period x path array of what the exposures multiply: each common part of each lagged signal."""
        signals = (self.values(term, self.log_squares) for term in exposures.exposed_terms(self.terms))
        return np.column_stack([column @ self.components.T for values in signals for column in values])

    @property
    def sender_means(self) -> np.ndarray:
        """Under `senders`, each unit's mean of the log of the shortest span over the fitted rows."""
        return self._shortest_span[: self.fitted_rows - 1].mean(axis=0)

    @property
    def sender_signal(self) -> np.ndarray:
        """A period x unit array of what the senders' strengths multiply: that log, less its mean."""
        return self._shortest_span - self.sender_means

    @property
    def _shortest_span(self) -> np.ndarray:
        (term,) = (term for term in self.terms if term.name == senders.SENT_TERM)
        return self.values(term, self.log_squares)[0]

    def shock_network(self, network: Matrix) -> sparse.csr_array | None:
        """Scale a network for the spatial autoregression of correlated shocks.

        Args:
            network: The weights in force.

        Returns:
            Those weights over the fitted ones' spectral radius. None where the model has no such
                autoregression: on a network that links all units alike it would repeat a factor.

        Examples:
            >>> fit.model.shock_network(fit.model.panel.networks[0]) is None
            True
        """
        return correlation.scaled(network, self._shock_radius)

    @cached_property
    def _shock_radius(self) -> float | None:
        return (
            correlation.spatial_radius(self.panel, self.panel.network_of_row[1 : self.fitted_rows])
            if self.correlated
            else None
        )

    @cached_property
    def rough_correlation(self) -> rough_correlation.Estimate:
        """Under `correlated`, the first estimate of R, which fixes its number of factors."""
        panel = self.panel
        usual = np.bincount(panel.network_of_row[1 : self.fitted_rows]).argmax()
        network = self.shock_network((panel.real_networks or panel.networks)[usual])
        return rough_correlation.estimate(self.fitted.adjusted().returns, network, self.shock_factors)

    @cached_property
    def modes(self) -> Eigenvalues:
        """The eigenvalues of the terms' operators on the last networks."""
        last = self.panel.network_of_row[-1]
        return Eigenvalues(self.panel.networks[last], self.panel.further_beside(last))

    def __repr__(self) -> str:
        (rows, units), declarations = self.panel.returns.shape, declared(ModelOptions)
        shown = (
            "spans",
            "leverage",
            "realized",
            "market",
            "networks",
            "seasonal",
            "exposures",
            "senders",
            "shocks",
            "correlated",
            "mean",
            "simultaneous",
            "robust",
            "preset",
        )
        more = [
            f", {name}={value!r}"
            for name in shown
            if (value := getattr(self, name)) != declarations[name].default
        ]
        return (
            f"Model({units} units, {rows - 1} periods, {len(self.panel.covariates)} covariates, "
            f"factors={self.factors}, intercept={self.intercept!r}, shrinkage={self.shrinkage!r}, "
            f"windows={self.windows}{''.join(more)})"
        )
