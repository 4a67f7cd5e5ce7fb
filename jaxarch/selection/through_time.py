"""`rolling`: the channels and senders in a moving window."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from jaxarch.data.notes import count, listing, show, warn
from jaxarch.declared import declared, require_known, those_of, with_defaults
from jaxarch.errors import ConvergenceWarning, InputError, JaxarchWarning, MissingDataWarning, SamplingError
from jaxarch.evaluation.change import change
from jaxarch.evaluation.folds import FEWEST_TRAINING_ROWS
from jaxarch.evaluation.windows import Windows, problems
from jaxarch.fitted import Fit
from jaxarch.model import checks, preset
from jaxarch.model.options import DEFAULT_FACTORS, ModelOptions
from jaxarch.model.spec import Model
from jaxarch.posterior.bands import BAND
from jaxarch.posterior.diagnostics import category_of
from jaxarch.posterior.summary import flagged
from jaxarch.running import drive, goal, placement
from jaxarch.running.options import FitKeywords, RunOptions
from jaxarch.running.progress import tracked
from jaxarch.running.run import Run

# From each chain. They are independent, so with four chains a bound is off by a twentieth of a half-width.
_LAPLACE_DRAWS = 250
_CHOSEN = ("mean", "spans", "seasonal", "exposures")
_FAILED = "failed"
_Doubts = dict[str, tuple[str, type[Warning]]]


def rolling(
    returns: Any,
    weights: Any,
    exog: Any = None,
    factors: int = DEFAULT_FACTORS,
    *,
    window: int = 500,
    step: int = 20,
    progress: bool = True,
    **options: Any,
) -> "Rolling":
    """Fit the model in a moving window, to see how spillover changes.

    Every window has the same options. A preset chooses them once: the mean and the season from all the rows,
    and the spans to suit a window. A unit is in each window where it has returns on half of the rows.

    Args:
        returns: As in `fit`.
        weights: As in `fit`. "correlation" is one network, from all the rows.
        exog: As in `fit`.
        factors: As in `fit`.
        window: The rows in each window. The first starts at the first row.
        step: The rows from one window to the next.
        progress: As in `fit`.
        **options: Other arguments of `fit`, except checkpoints. On real returns, set `preset="spillover"`.
            `sampler` defaults to "laplace" where the model allows, and `draws` then to 250.

    Returns:
        A `Rolling`, with each window's `channels` and any `senders`, and a test of a `change`.

    Examples:
        >>> result = jaxarch.rolling(returns, weights, factors=0, window=60, step=10)
        >>> list(result.channels["network"].index)
        [59, 69, 79]
    """
    require_known("rolling", FitKeywords, options)
    if {"checkpoint", "checkpoint_every"} & options.keys():
        raise InputError("rolling keeps no draws, and so takes no checkpoint. Leave it out.")
    window = checks.whole_number("window", window, least=FEWEST_TRAINING_ROWS)
    step = checks.whole_number("step", step, least=1)
    checks.one_of("progress", progress, (True, False))
    given = those_of(ModelOptions, options | {"factors": factors})
    whole = Model(returns, weights, exog, **given)
    if window > (rows := len(whole.panel.returns)):
        raise InputError(f"The window has {window:,} rows, and the returns only {rows:,}. Shorten `window`.")
    run = with_defaults(RunOptions, run_defaults(whole, options) | options | {"progress": False})
    whole = drive.suited(whole, settings := drive.settings_of(run))
    # Bad settings would otherwise fail in every window in turn.
    goal.choose(whole, settings, run["draws"], run["target_ess"], run["max_draws"])
    placement.local_devices(checks.one_of("device", run["device"], placement.DEVICES))
    stretches = [slice(first, first + window) for first in range(0, rows - window + 1, step)]
    # A window's matrices are small, and idle BLAS threads would spin on the cores that JAX needs.
    with threadpool_limits(1, user_api="blas"):
        return Rolling(Windows(whole, given, stretches), stretches, partial(_sampled, run), progress)


def run_defaults(model: Model, options: Mapping[str, Any]) -> dict[str, Any]:
    """The sampler and its draws, where the `options` leave them unset."""
    latent = model.factor_names or (model.gaps == "impute" and np.isnan(model.log_squares).any())
    sampler = options.get("sampler", declared(RunOptions)["sampler"].default if latent else "laplace")
    sets_length = any(options.get(name) is not None for name in ("target_ess", "max_draws"))
    draws = {"draws": _LAPLACE_DRAWS} if sampler == "laplace" and not sets_length else {}
    return {"sampler": sampler} | draws


def _sampled(options: RunOptions, model: Model) -> Run:
    run = drive.sample(model, drive.settings_of(options), options)
    if run.interrupted:
        raise KeyboardInterrupt
    return run


class Rolling:
    """Estimates in a moving window, from `jaxarch.rolling`. Each is dated by its window's last row.

    Attributes:
        channels: Date x (channel, statistic): the "median", "lower" and "upper" of `Fit.channels`.
        senders: Date x (unit, statistic), of `Fit.senders`, and NaN while a unit is absent. None without
            `senders=True`.
        windows: Each window's `first` row, its number of `units`, and the kinds of `problems` that
            `Fit.diagnostics` found. One that "failed" has NaN for its estimates.
        notes: Sentences about the data, and the options that all windows share.

    Examples:
        >>> result = jaxarch.rolling(returns, weights, factors=0, window=60, step=10)
        >>> result.windows["units"].tolist()
        [9, 9, 9]
    """

    channels: pd.DataFrame
    senders: pd.DataFrame | None
    windows: pd.DataFrame
    notes: tuple[str, ...]

    def __init__(
        self, source: Windows, stretches: list[slice], sample: Callable[[Model], Run], progress: bool
    ) -> None:
        self._source, self._sample, self._window = source, sample, stretches[0].stop
        rows, units = source.panel.returns.axes
        dates = rows[[stretch.stop - 1 for stretch in stretches]]
        channels, senders, failures, doubts = {}, {}, [], list[_Doubts]()
        for place, stretch in enumerate(tracked(stretches, "Windows", progress)):
            try:
                fit, found = self._fit(stretch)
            except (InputError, SamplingError) as error:
                failures.append(error)
                category = MissingDataWarning if isinstance(error, InputError) else ConvergenceWarning
                found = {_FAILED: (f"The fit failed, and its estimates are NaN. {error}", category)}
            else:
                model, channels[place] = fit.model, fit.channels()
                if model.senders:
                    senders[place] = fit.senders().reindex(units)
            doubts.append(found)
        if not channels:
            raise failures[0]
        _warn_once(doubts, dates)
        self.channels = flagged(_by_date(channels, dates, "channel"), model)
        self.senders = flagged(_by_date(senders, dates, "unit"), model) if senders else None
        present = np.array([source.present(stretch) for stretch in stretches])
        firsts, kinds = rows[[stretch.start for stretch in stretches]], [", ".join(each) for each in doubts]
        self.windows = pd.DataFrame({"first": firsts, "units": present.sum(axis=1), "problems": kinds}, dates)
        self.notes = _notes(source, units[~present.all(axis=0)])

    def change(self, date: Any, *, rows: int | None = None) -> pd.DataFrame:
        """Test whether the channels changed at a date, by robust fits of the rows before it and from it on.

        The windows overlap, so their bands are no such test. Choose the date before seeing the estimates.

        Args:
            date: The first row of the later period.
            rows: The most rows to use on each side; by default all.

        Returns:
            A row for each channel, with its estimate `before` and `after`, the `change` with its 95%
                interval (`lower`, `upper`), and a two-sided `p_value`. A note beneath the table tests all
                the channels but "own" at once, and `attrs["p_value"]` is that test's.

        Examples:
            >>> result = jaxarch.rolling(returns, weights, factors=0, window=60, step=10)
            >>> list(result.change(40).columns)
            ['before', 'after', 'change', 'lower', 'upper', 'p_value']
        """
        return change(self._source, self._sample, date, rows)

    def __repr__(self) -> str:
        dates, medians = self.channels.index, self.channels.xs("median", axis=1, level="statistic")
        heading = (
            f"{count(len(dates), 'window')} of {self._window:,} rows, ending from {show(dates[0])} to "
            f"{show(dates[-1])}. The channels' medians:"
        )
        table = medians.to_string(max_rows=12, float_format="{:.3f}".format)
        return "\n".join([heading, table, *(f"Note: {note}" for note in self.notes)])

    def _fit(self, stretch: slice) -> tuple[Fit, _Doubts]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", JaxarchWarning)
            model = self._source.model(stretch)
            run = self._sample(model)
            doubts = {problem.kind: (str(problem), category_of(problem)) for problem in problems(model, run)}
        doubts |= {each.category.__name__: (str(each.message), each.category) for each in caught}
        return Fit(model, run), doubts


def _by_date(tables: dict[int, pd.DataFrame], dates: pd.Index, name: str) -> pd.DataFrame:
    labels = next(iter(tables.values())).index
    values = np.full((len(dates), len(labels) * len(BAND)), np.nan)
    values[list(tables)] = [table.to_numpy().ravel() for table in tables.values()]
    # Levels in this order, so that pandas takes the columns as sorted and slices them quietly.
    codes = np.divmod(np.arange(values.shape[1]), len(BAND))
    return pd.DataFrame(values, dates, pd.MultiIndex([labels, BAND], codes, names=[name, "statistic"]))


def _warn_once(doubts: list[_Doubts], dates: pd.Index) -> None:
    for kind in dict.fromkeys(kind for found in doubts for kind in found):
        places = [place for place, found in enumerate(doubts) if kind in found]
        share = f"In {len(places):,} of {count(len(dates), 'window')}"
        warn(f"{share}, as in that ending {show(dates[places[0]])}:", *doubts[places[0]][kind])


def _notes(source: Windows, passing: pd.Index) -> tuple[str, ...]:
    """Those on the data. What was said of a fit to all the rows gives way to what the windows have."""
    kept = [note for note in source.panel.notes if not note.startswith((preset.NOTE, "The mean,", "With `"))]
    shared = ", ".join(f"{name}={source.options[name]!r}" for name in _CHOSEN)
    absent = f"Left out of the windows where they lack returns on half of the rows: {listing(passing)}."
    return (*kept, f"Every window has {shared}.", *[absent] * bool(len(passing)))
