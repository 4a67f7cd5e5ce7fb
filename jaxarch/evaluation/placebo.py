"""Placebos: the same model refitted where there is nothing to find, to show what it finds regardless."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from jaxarch.data.equal import EqualWeights
from jaxarch.data.notes import count, listing
from jaxarch.data.panel import Panel
from jaxarch.errors import InputError
from jaxarch.evaluation.criteria import dic
from jaxarch.evaluation.placebo_result import LEVEL, Placebo
from jaxarch.evaluation.refits import DEFAULT_REPLICATES, changed, on_residuals, require_fitted_rows
from jaxarch.model import checks
from jaxarch.model.exposures import exposed_terms
from jaxarch.model.overlap import with_market
from jaxarch.model.parameters import coefficient_rows, scalars
from jaxarch.model.seasonal import unmodelled_pattern
from jaxarch.model.shocks import NORMAL, Shock
from jaxarch.model.spec import Model
from jaxarch.posterior.draws import Draws, require_draws
from jaxarch.running import runner
from jaxarch.running.progress import tracked
from jaxarch.running.run import Run, Settings
from jaxarch.sampling.samplers import SAMPLERS

KINDS = ("correlation", "network")
_MOST_ERROR = 1.0  # of a joint Laplace approximation, in standard deviations
# Sweeps a chain. A replicate needs a median and not an interval, and any noise in it only widens the null.
_WARMUP, _DRAWS, _KEEP = 150, 150, 128
# Correlated shocks and exposures bring hundreds of parameters, and a DIC that needs all the draws.
_LAPLACE_DRAWS, _FEW_KEPT = 250, 32
# The default number falls as a refit takes longer: (the most cells, if conjugate, otherwise).
_SHUFFLES = ((20_000, 399, 99), (150_000, 199, 99), (np.inf, 99, 39))
_EXPOSURES = 2


def placebo(
    model: Model, run: Run, kind: str, replicates: int, seed: int, progress: bool, correlated: bool
) -> Placebo:
    """`correlated` says that the residuals are correlated along the network, and the model omits that."""
    checks.one_of("kind", kind, KINDS)
    checks.one_of("progress", progress, (True, False))
    rng = np.random.default_rng(checks.whole_number("seed", seed, least=0))
    require_fitted_rows(model)
    require_draws(run)
    tested, notes = _for_laplace(on_residuals(model, model)) if kind == "network" else (model, [])
    if replicates is DEFAULT_REPLICATES and kind == "network":
        _, many, few = next(row for row in _SHUFFLES if model.panel.returns.size <= row[0])
        replicates = many if tested.conjugate else few
    replicates = checks.whole_number("replicates", replicates, least=1)
    rounds = tracked(range(replicates), f"Placebo: {kind}", progress)
    if kind == "correlation":
        estimates, found, more = _of_correlation(model, run, rounds, rng)
    else:
        estimates, found, more = _of_network(tested, run, _medians(model, run).index, rounds, rng)
    result = Placebo(kind, estimates, pd.DataFrame(found).rename_axis("replicate"), (*notes, *more))
    if kind == "network" and (doubt := _doubt(result, tested, correlated)):
        result = replace(result, notes=(*result.notes, f'{doubt} Repeat the test with `preset="spillover"`.'))
    return result


def _doubt(result: Placebo, tested: Model, correlated: bool) -> str | None:
    """What else would let the network pass."""
    if correlated:
        return "Returns are correlated along this network, and that alone can make it fit better."
    if result.p_value <= LEVEL and not tested.exposures and tested.preset != "spillover":
        return "Without exposures, a shared volatility that some regions feel more can also pass."
    return None


_Outcome = tuple[pd.Series, list[pd.Series], list[str]]


def _of_correlation(model: Model, run: Run, rounds: Iterable[int], rng: np.random.Generator) -> _Outcome:
    nulls = _uncorrelated_in_time(on_residuals(model, model), Draws.of(model, run).shock.typical, rng)
    sampler = SAMPLERS[run.settings.sampler].replicates
    settings = replace(run.settings, sampler=sampler, warmup=_WARMUP, keep=max(_KEEP, run.settings.chains))

    def refitted(null: Model) -> pd.Series:
        return _medians(null, runner.sample(null, replace(settings, seed=int(rng.integers(2**31))), _DRAWS))

    note = "The replicates keep the seasonal pattern that the units share, so their ρ includes its effect."
    notes = [note] if _pattern(model) is not None and not model.seasons else []
    return _medians(model, run), [refitted(next(nulls)) for _ in rounds], notes


def _of_network(
    model: Model, run: Run, rows: pd.Index, rounds: Iterable[int], rng: np.random.Generator
) -> _Outcome:
    """Every network gets a Laplace fit with the same random numbers, so its DIC depends on it alone."""
    _require_structure(model.panel)
    further, units = model.panel.further, model.panel.returns.shape[1]
    notes = [f"Only the weights were shuffled, and not {listing(further)}."] if further else []
    keep = _FEW_KEPT if model.conjugate else _LAPLACE_DRAWS
    settings = Settings("laplace", chains=1, precision=run.settings.precision, keep=keep)

    def refitted(order: np.ndarray) -> pd.Series:
        moved = _reordered(model, order)
        short = runner.sample(moved, settings, _LAPLACE_DRAWS)
        found = _medians(moved, short)[rows]
        # Draws that are far off inflate a DIC, which would flatter the real network.
        usable = model.conjugate or short.approximation["error"] <= _MOST_ERROR
        found["dic"] = float(dic(moved, Draws.of(moved, short), "marginal")) if usable else np.nan
        return found.replace(np.inf, np.nan)

    real, shuffled = refitted(np.arange(units)), [refitted(rng.permutation(units)) for _ in rounds]
    if np.isnan(real["dic"]):
        notes.append("The panel is too short for a Laplace fit of this model, so the test cannot pass.")
    elif failed := sum(np.isnan(each["dic"]) for each in shuffled):
        notes.append(
            f"The Laplace fit failed on {count(failed, 'shuffle')}, as it can on a short panel. Each counts "
            "against the network, so the p-value errs high."
        )
    return real, shuffled, notes


def _for_laplace(model: Model) -> tuple[Model, list[str]]:
    """The nearest model that has a Laplace fit, and how it differs."""
    options: dict[str, Any] = {}
    changes = []
    if model.factor_names:
        market, _ = with_market(model.panel, True)
        options = {"factors": 0, "clusters": None, "shrinkage": None, "persistent": False, "market": market}
        # Persistent factors take up regional volatility, which market terms leave to the network.
        if model.persistent and model.intercept == "unit":
            columns = sum(term.size for term in exposed_terms(model.terms))
            most = checks.most_exposures(columns, *model.panel.returns.shape)
            options["exposures"] = min(most, _EXPOSURES)
        controls = " and ".join(["market terms"] * market + ["exposures"] * bool(options.get("exposures")))
        changes.append(f"{controls} in place of the latent factors" if controls else "no latent factors")
    if np.isnan(model.log_squares).any():
        options["gaps"] = "skip"
        changes.append("the gaps skipped")
    note = f"The data and the replicates were all refitted with {', and '.join(changes)}."
    return changed(model, **options), [note] if changes else []


def _medians(model: Model, run: Run) -> pd.Series:
    rows = scalars(model, run.draws)
    return pd.Series({name: np.median(rows[name]) for name in coefficient_rows(model, rows)})


def _uncorrelated_in_time(model: Model, shock: Shock, rng: np.random.Generator) -> Iterator[Model]:
    """Independent rows with the data's covariance, gaps and seasonal pattern, and the model's own tails."""
    panel, pattern = model.panel, _pattern(model)
    values = model.observed._replace(pattern=pattern).adjusted().returns
    correlate, sizes = _correlator(values), np.sqrt(np.nanmean(values**2, axis=0))
    while True:
        normals = correlate(rng)
        log_squares = np.log(normals**2)
        if shock is not NORMAL:
            log_squares = shock.exceeded(np.clip(NORMAL.share_beyond(log_squares), 1e-300, 1 - 1e-15))
        log_squares = np.where(np.isnan(values), np.nan, log_squares + 2 * np.log(sizes))
        log_squares += 0.0 if pattern is None else pattern
        returns = pd.DataFrame(np.sign(normals) * np.exp(log_squares / 2), *panel.returns.axes)
        yield model.with_panel(replace(panel, returns=returns, log_squares=log_squares))


def _pattern(model: Model) -> np.ndarray | None:
    return model.seasonal_rows.pattern if model.seasons else unmodelled_pattern(model.panel)


def _correlator(values: np.ndarray) -> Callable[[np.random.Generator], np.ndarray]:
    """Draws of standard normal rows with the correlation of `values` round zero, the model's mean."""
    seen, filled = 1.0 * ~np.isnan(values), np.nan_to_num(values)
    if seen.all():
        _, spread, directions = np.linalg.svd(filled / np.linalg.norm(filled, axis=0), full_matrices=False)
        root = spread[:, None] * directions
    else:
        # Each pair over the dates that it shares. That need not give a valid matrix, so take the nearest.
        shared = filled.T**2 @ seen
        spread, directions = np.linalg.eigh(
            filled.T @ filled / np.sqrt(np.maximum(shared * shared.T, 1e-300))
        )
        root = np.sqrt(np.maximum(spread, 0))[:, None] * directions.T
    root /= np.linalg.norm(root, axis=0)
    return lambda rng: rng.standard_normal((len(values), len(root))) @ root


def _require_structure(panel: Panel) -> None:
    units = panel.returns.shape[1]
    if all(
        isinstance(each, EqualWeights)
        or (each.count_nonzero() == units * (units - 1) and np.allclose(each.data, each.data[0]))
        for each in panel.networks
    ):
        remedy = (
            "To test a further network, give it as the weights."
            if panel.further
            else "There is nothing to test."
        )
        raise InputError(f"These weights link all units alike, so no permutation changes them. {remedy}")


def _reordered(model: Model, order: np.ndarray) -> Model:
    """The same graph with the units moved to other places in it; with several, by one order for all.

    Correlated shocks and the exposures' prior means keep the real network, or it would win by them alone.
    """
    moved = tuple(
        each if isinstance(each, EqualWeights) else sparse.csr_array(each[order][:, order]).sorted_indices()
        for each in model.panel.networks
    )
    return model.with_panel(replace(model.panel, networks=moved, real_networks=model.panel.networks))
