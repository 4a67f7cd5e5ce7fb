"""`backtest`: forecasts from a rolling origin, scored against rivals."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxarch.data.findings import announced
from jaxarch.data.frames import has_no_times
from jaxarch.data.further import by_name
from jaxarch.data.holdings import align_holdings
from jaxarch.data.named_weights import built
from jaxarch.data.notes import count, listing, several, suggestion, warn
from jaxarch.data.realized import align_realized
from jaxarch.data.returns import as_returns
from jaxarch.data.skipped import calendar_of
from jaxarch.data.zeros import stillness, stillness_findings
from jaxarch.declared import declared, those_of, with_defaults
from jaxarch.dynamics.few_rows import warn_of_few_rows
from jaxarch.dynamics.forecaster import chosen_method
from jaxarch.errors import InputError, JaxarchWarning, MissingDataWarning
from jaxarch.evaluation.folds import Fold, first_test_row, folds, usable_covariates
from jaxarch.evaluation.joint import Joint
from jaxarch.evaluation.rivals import NO_NETWORK, RIVALS, chosen_rivals
from jaxarch.evaluation.rivals.prediction import Sample, forecasts
from jaxarch.evaluation.scores import MODEL, RARE, Backtest
from jaxarch.evaluation.targets import Forecasts, Targets
from jaxarch.evaluation.walk import walk
from jaxarch.model import checks, preset
from jaxarch.model.options import DEFAULT_FACTORS, ModelOptions
from jaxarch.model.parameters import NU, coefficient_rows, scalars
from jaxarch.model.spec import Model
from jaxarch.posterior.diagnostics import of_refit, warn_about
from jaxarch.posterior.draws import Draws
from jaxarch.running import drive, mixing
from jaxarch.running.handover import handed_over
from jaxarch.running.options import FitKeywords, RunOptions
from jaxarch.running.progress import tracked
from jaxarch.running.run import Run
from jaxarch.sampling.samplers import SAMPLERS

_USUAL_RIVALS = ("garch", "log-arch", "ewma")


class _Outcome(NamedTuple):
    """Of one fold. Arrays are (horizon, origin, column)."""

    returns: np.ndarray
    means: np.ndarray
    forecasts: dict[str, Forecasts]
    record: dict[str, Any]
    residuals: np.ndarray  # (origin, unit) of the first step


def backtest(
    returns: Any,
    weights: Any,
    exog: Any = None,
    factors: int = DEFAULT_FACTORS,
    *,
    test: Any = 0.3,
    refit: int | None = None,
    expanding: bool = False,
    demean: bool = False,
    exog_known: bool = False,
    level: float | Sequence[float] = 0.05,
    rivals: Sequence[str] = _USUAL_RIVALS,
    horizons: int | Sequence[int] = (1,),
    method: str | None = None,
    portfolio: Any = None,
    progress: bool = True,
    **options: Any,
) -> Backtest:
    """Forecast each test row from the rows before it, with jaxarch and with each rival.

    Args:
        returns: As in `fit`.
        weights: As in `fit`, or a function that builds them from each fit's training returns, as
            "correlation" does. So may each of `networks` be.
        exog: As in `fit`.
        factors: As in `fit`.
        test: The last rows, to be forecast: their number, their share, or the first one's date.
        refit: Rows between fits; by default there is one fit. In between, models take in each new row.
            A refit starts from the fit before, and so by default has a fifth of the warm-up.
        expanding: Train on all earlier rows, rather than on a window as long as the first.
        demean: Subtract each unit's training mean, for all models alike.
        exog_known: Whether a row's covariates are known one period ahead. If not, they are lagged one row.
        level: The tail probability of the value at risk, or several. 1% is always scored too.
        rivals: Any of "garch" and "gjr-t" (which need the `backtest` extra), "pooled-garch", "pooled-gjr",
            "har", "log-arch", "ewma" and "no-network"; or "all", which is the default under a preset.
            "dcc" runs only if it is named, and adds the scores of the covariance matrices.
        horizons: Numbers of periods whose summed return is forecast. The result's `at` gives each.
        method: As in `Fit.forecast`.
        portfolio: Holdings to score too, as in `Forecast.portfolio`; the result's `at(portfolio=True)` gives
            them. True scores the equal-weight portfolio, as is the default when the method is the bootstrap.
        progress: As in `fit`.
        **options: Other arguments of `fit`, except checkpoints. `keep` defaults to 500, and without a
            preset so does `draws`.

    Returns:
        A `Backtest`, with every forecast, each model's scores and tests of their differences.

    Examples:
        >>> result = jaxarch.backtest(returns, weights, factors=1, test=10, rivals=["ewma"])
        >>> list(result.scores.index)
        ['jaxarch', 'ewma']
    """
    flags = {"expanding": expanding, "demean": demean, "exog_known": exog_known, "progress": progress}
    for name, flag in flags.items():
        checks.one_of(name, flag, (False, True))
    options, frame = _fit_options(factors, options), as_returns(returns)
    by_position, has_preset = has_no_times(returns, frame), options.get("preset") is not None
    if (realized := options.pop("realized", None)) is not None:
        realized = pd.DataFrame(align_realized(realized, frame, by_position)[0], *frame.axes)
    covariates, calendar = usable_covariates(exog, frame, exog_known, by_position), calendar_of(frame.index)
    covariates = {name: calendar.carried(values) for name, values in covariates.items()}
    frame, realized = calendar.frame(frame), None if realized is None else calendar.frame(realized)
    # A closed market is no outcome to score, and no row for a rival to learn from.
    still = stillness(frame, known=first_test_row(frame.index, test))
    if options.get("zeros") != "raise":
        closures = [each for each in stillness_findings(still, frame) if each.kind == "closed"]
        announced([*calendar.findings, *closures])
        frame = frame.mask(still.closed)
    names = chosen_rivals("all" if has_preset and rivals is _USUAL_RIVALS else rivals, realized is not None)
    method = chosen_method(options.get("preset"), method)
    first, levels = first_test_row(frame.index, test), list(map(checks.tail_level, several(level) or [level]))
    targets = Targets(
        tuple(map(checks.horizon, checks.lengths("horizons", several(horizons)))),
        tuple(dict.fromkeys([*levels, RARE])),
        *_portfolio(method == "bootstrap" if portfolio is None else portfolio, frame.iloc[first:]),
    )
    most = min(len(frame) - first, first // 2)
    if not 0 < max(targets.horizons, default=0) < most:
        raise InputError(
            f"horizons must list lengths under {most:,} with these rows, not {horizons!r}. Shorten them."
        )
    plan = list(folds(frame, covariates, realized, first, refit, expanding, demean))
    warn_of_few_rows(first, min(levels), "bootstrap" if targets.portfolio else method)

    outcomes, doubts = [], []
    latest: dict[str, tuple[Run, Model]] = {}
    for fold in tracked(plan, "Backtest", progress):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", JaxarchWarning)
            later = frame.iloc[frame.index.get_loc(fold.raw.index[fold.known]) :].to_numpy() - fold.mean
            outcomes.append(_run(fold, later, weights, names, targets, method, options, latest))
        doubts.append(caught)
    _warn_once(doubts)
    firsts = pd.Index([fold.raw.index[fold.known] for fold in plan], name=frame.index.name)
    return _scored(
        outcomes, targets, frame.iloc[first:], pd.DataFrame([each.record for each in outcomes], firsts)
    )


def _portfolio(given: Any, tested: pd.DataFrame) -> tuple[bool, np.ndarray | None]:
    """Whether a portfolio is scored, and its holdings unless it is the equal-weight one."""
    if isinstance(given, Real | np.bool_):
        return bool(checks.one_of("portfolio", given, (False, True))), None
    if isinstance(given, str) and given == "equal":
        return True, None
    book = align_holdings(given, tested.columns)
    tested = tested.dropna(how="all")  # a closed market
    gaps = tested.loc[:, book != 0].isna()
    if unknown := gaps.any(axis=1).sum():
        worst = gaps.sum().sort_values(ascending=False, kind="stable")
        fact = (
            f"The portfolio's return is unknown on {unknown:,} of {count(len(tested), 'test date')}, for "
            f"lack of a return for {listing(worst.index[worst > 0])}."
        )
        remedy = "Fill those gaps, or leave such units out of the holdings."
        if unknown == len(tested):
            raise InputError(f"{fact} {remedy}")
        warn(fact, f"Those dates are not scored. {remedy}", MissingDataWarning)
    return True, book


def _scored(
    outcomes: list[_Outcome], targets: Targets, tested: pd.DataFrame, refits: pd.DataFrame
) -> Backtest:
    """A `Backtest` for each horizon and level, of units and portfolio. The first leads to the rest."""
    returns, means = (np.concatenate([each[part] for each in outcomes], axis=1) for part in (0, 1))
    joined = {
        model: Forecasts.joined([each.forecasts[model] for each in outcomes])
        for model in outcomes[0].forecasts
    }
    residuals = pd.DataFrame(np.concatenate([each.residuals for each in outcomes]), *tested.axes)
    joint = {
        model: Joint(found.correlations, found.next_variance, residuals) for model, found in joined.items()
    }
    views: list[Backtest] = []
    kinds = (False, True) if targets.portfolio else (False,)
    for (place, horizon), (tail, level), pooled in product(
        enumerate(targets.horizons), enumerate(targets.levels), kinds
    ):
        frame = partial(_labelled, tested.iloc[: len(tested) - horizon + 1], pooled)
        mean, single = frame(means[place]), horizon == 1 and not pooled
        view = Backtest(
            frame(returns[place]),
            {model: frame(found.variance[place]) for model, found in joined.items()},
            {model: frame(found.log_square) for model, found in joined.items()} if single else {},
            {model: frame(found.value_at_risk[tail, place]) - mean for model, found in joined.items()},
            level,
            refits,
            {model: frame(found.expected_shortfall[tail, place]) - mean for model, found in joined.items()},
            mean,
            horizon,
            pooled,
            views,
            None if targets.book is None else pd.Series(targets.book, tested.columns, name="holding"),
            joint,
        )
        views.append(view)
    return views[0]


def _labelled(like: pd.DataFrame, pooled: bool, values: np.ndarray) -> pd.DataFrame:
    if pooled:
        return pd.DataFrame(
            values[: len(like), -1:], like.index, pd.Index(["portfolio"], name=like.columns.name)
        )
    return pd.DataFrame(values[: len(like), : like.shape[1]], *like.axes)


def _fit_options(factors: int, options: dict[str, Any]) -> dict[str, Any]:
    allowed = declared(FitKeywords).keys() - {"checkpoint", "checkpoint_every"}
    if unknown := sorted(set(options) - allowed):
        hint = suggestion(unknown[0], [*allowed, *inspect.signature(backtest).parameters])
        hint = f" {hint}" if hint.startswith("Did") else ""
        raise InputError(
            f"backtest has no option {listing(unknown)}. It takes those of `fit`, except checkpoints.{hint}"
        )
    return run_defaults(options) | options | {"factors": factors, "progress": False}


def run_defaults(options: Mapping[str, Any]) -> dict[str, Any]:
    """A forecast averages over the draws, and so needs fewer than a parameter's interval does."""
    sets_length = any(options.get(name) is not None for name in ("target_ess", "max_draws", "preset"))
    sampler = checks.one_of("sampler", with_defaults(RunOptions, options)["sampler"], tuple(SAMPLERS))
    draws = None if sets_length else SAMPLERS[sampler].backtest_draws
    return {"keep": 500} | ({"draws": draws} if draws else {})


def _run(
    fold: Fold,
    later: np.ndarray,
    weights: Any,
    rivals: list[str],
    targets: Targets,
    method: str,
    options: dict[str, Any],
    latest: dict[str, tuple[Run, Model]],
) -> _Outcome:
    """`later` holds the returns from the fold's first target on. `latest` has each variant's last fit."""
    run_options = with_defaults(RunOptions, options)
    settings = drive.settings_of(run_options)
    shorter = replace(settings, warmup=SAMPLERS[settings.sampler].refit_warmup)
    refitting = shorter if run_options["warmup"] is None else settings
    training = fold.raw.iloc[: fold.known].copy()
    named = by_name(options.get("networks"))
    network, *others = (
        built(each(training) if callable(each) else each, training) for each in (weights, *named.values())
    )
    further = dict(zip(named, others, strict=True))
    chosen = those_of(ModelOptions, options | {"networks": further})
    fitted = Model(weights=network, **fold.inputs(slice(fold.known)), **chosen)
    fitted = drive.suited(fitted, settings)
    schedule = network if isinstance(network, Mapping) else None
    schedules = {name: each for name, each in further.items() if isinstance(each, Mapping)}
    model = fitted.continued(weights=schedule, networks=schedules, **fold.inputs(slice(fold.known, None)))
    if len(model.panel.returns) != len(fold.raw):
        raise InputError(
            "The rows are evenly spaced in some stretches and not in others. Resample them, or number them."
        )
    variants = {MODEL: (fitted, model)}
    if NO_NETWORK in rivals:
        variants[NO_NETWORK] = fitted.without_network(), model.without_network()
    found, tables = {}, []
    for name, (trained, whole) in variants.items():
        start = handed_over(*latest[name], trained, refitting) if name in latest else None
        run = drive.sample(trained, refitting if start else settings, run_options, start)
        latest[name] = run, trained
        if run.interrupted:
            raise KeyboardInterrupt
        table = mixing.table(scalars(trained, run.draws))
        warn_about(of_refit(trained, run, table))
        tables.append(table.loc[[*coefficient_rows(trained, table.index), *table.index.intersection([NU])]])
        found[name] = walk(whole, Draws.of(trained, run), targets, method, settings.seed)
    sample = Sample(fold.returns.to_numpy() - model.means, model)
    for name in rivals:
        if name in RIVALS:
            found[name] = forecasts(RIVALS[name](sample, max(targets.horizons)), sample, targets)
    table = pd.concat(tables)
    record = {"rows": fold.known, "r_hat": table["r_hat"].max(), "ess": table["ess_bulk"].min()}
    if fitted.preset:
        record["chosen"] = next(note for note in fitted.panel.notes if note.startswith(preset.NOTE))
    ordered = {name: found[name] for name in (MODEL, *rivals)}
    return _Outcome(
        targets.outcomes(model, later), targets.means(model), ordered, record, sample.residuals[fold.known :]
    )


def _warn_once(doubts: list[list[warnings.WarningMessage]]) -> None:
    """Every fit tends to raise the same doubts: give each kind as the first fit to raise it did."""
    for category in dict.fromkeys(doubt.category for caught in doubts for doubt in caught):
        by_fit = [[str(doubt.message) for doubt in caught if doubt.category is category] for caught in doubts]
        first, *others = filter(None, by_fit)
        for message in dict.fromkeys(first):
            warn(message, f"({1 + len(others)} of {len(doubts)} fits gave such a warning.)", category)
