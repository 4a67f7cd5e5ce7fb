"""What may be wrong with a fit, as data and as warnings."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jaxarch import errors
from jaxarch.data.notes import count, warn
from jaxarch.model.parameters import TOTAL_PERSISTENCE, coefficient_rows, implied_persistence
from jaxarch.model.spec import Model
from jaxarch.model.terms import are_bounded
from jaxarch.posterior.collinearity import variance_inflation
from jaxarch.running.mixing import MAX_R_HAT, MIN_ESS
from jaxarch.running.run import UNSETTLED, Run

_LEAST_ACCEPTANCE = 0.05
_LONGEST_STALL = 100
_FEWEST_TO_JUDGE = 20
# A normal posterior has this share within half a standard deviation of a bound that lies two away.
_PRESSING_SHARE = 0.05
_NEAR_ONE = 0.99
# In float32 a variance is off by about a millionth of its inflation, whatever the panel's size.
_MOST_INFLATION = 1e4
MOST_ERROR, MOST_UNSTABLE = 0.25, 0.2

MISFITS = ("correlation", "dependence", "mean", "tails")
_EXTENDING = re.compile(r", or call `fit\.extend\([^`]*`")
_CATEGORIES: dict[str, type[Warning]] = {
    "interrupted": errors.InterruptedWarning,
    "stuck": errors.StuckChainWarning,
    "rounding": errors.RoundingWarning,
    "stability": errors.StabilityWarning,
    "persistence": errors.StabilityWarning,
} | dict.fromkeys(MISFITS, errors.MisfitWarning)


@dataclass(frozen=True)
class Problem:
    """One failed check of a fit, from `Fit.diagnostics`.

    Attributes:
        kind: For the chains, "interrupted", "r_hat", "ess", "stuck" or "rounding", and for a Laplace
            fit "approximation". For the model, "stability", "persistence", "correlation", "dependence",
            "mean" or "tails".
        message: What was found.
        remedy: What to do about it.
        parameters: The rows of the summary that it concerns, worst first.

    Examples:
        >>> short = jaxarch.fit(returns, weights, factors=1, draws=50)
        >>> "ess" in [problem.kind for problem in short.diagnostics()]
        True
    """

    kind: str
    message: str
    remedy: str
    parameters: tuple[str, ...] = ()

    @property
    def of_model(self) -> bool:
        """Whether it concerns the model's fit to the data, which more draws would not improve."""
        return self.kind in ("stability", "persistence", *MISFITS)

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}"


def diagnostics(model: Model, run: Run, mixing: pd.DataFrame) -> list[Problem]:
    return [
        *_interrupted(run),
        *(_of_chains(model, run, mixing) if run.settings.markov else _poor_approximation(run)),
        *_few_draws(mixing, run.length),
        *_pressing(run),
        *_near_unit_root(model, run),
    ]


def of_refit(model: Model, run: Run, mixing: pd.DataFrame) -> list[Problem]:
    """`diagnostics` of a fit that the user never holds, and so cannot extend."""
    found = diagnostics(model, run, mixing)
    return [replace(each, remedy=_EXTENDING.sub(" and run again", each.remedy)) for each in found]


def warn_about(problems: list[Problem]) -> None:
    for problem in problems:
        warn(problem.message, problem.remedy, category_of(problem))


def category_of(problem: Problem) -> type[Warning]:
    return _CATEGORIES.get(problem.kind, errors.ConvergenceWarning)


def _interrupted(run: Run) -> Iterator[Problem]:
    if run.interrupted:
        yield Problem(
            "interrupted",
            f"Sampling was stopped after {count(run.length, 'draw')} per chain, which are kept.",
            "Go on with `fit.extend(draws)`, or run again with the same checkpoint.",
        )


def _of_chains(model: Model, run: Run, mixing: pd.DataFrame) -> list[Problem]:
    return [*_stuck(run), *_rounding(model, run, mixing), *_disagreement(model, mixing, run)]


def _poor_approximation(run: Run) -> Iterator[Problem]:
    """R-hat says nothing of independent draws, so it is the approximation itself that is checked."""
    error, unstable = run.approximation["error"], run.approximation["unstable"]
    if unstable > MOST_UNSTABLE:
        fault = f"{unstable:.0%} of the normal lies beyond the stability bound, where it was cut off"
    elif error >= UNSETTLED:
        fault = (
            "the posterior has no clear mode, as happens when the periods are few or units repeat one another"
        )
    elif error > MOST_ERROR:
        fault = (
            f"the posterior is far from normal, and draws are off by about {error:.1f} standard deviations"
        )
    else:
        return
    yield Problem("approximation", f"The Laplace approximation is poor: {fault}.", 'Use sampler="blocked".')


def _disagreement(model: Model, mixing: pd.DataFrame, run: Run) -> Iterator[Problem]:
    high = mixing["r_hat"][mixing["r_hat"] > MAX_R_HAT].sort_values(ascending=False)
    if len(high):
        fewer = " or use fewer factors" * bool(model.factor_names)
        other = ' or use sampler="blocked"' if run.settings.sampler == "paper" else fewer
        yield Problem(
            "r_hat",
            f"R-hat is above {MAX_R_HAT} for {worst(high, '.3f')}: the chains do not yet agree.",
            f"Raise `draws`, or call `fit.extend(draws)`. If it stays high, raise `warmup`{other}.",
            tuple(high.index),
        )


def _few_draws(mixing: pd.DataFrame, draws: int) -> Iterator[Problem]:
    ess = mixing[["ess_bulk", "ess_tail"]].min(axis=1).fillna(0)
    low = ess[ess < MIN_ESS].sort_values()
    if len(low):
        needed = float(f"{1.5 * draws * MIN_ESS / max(low.iloc[0], 1):.2g}")
        yield Problem(
            "ess",
            f"The effective sample size is under {MIN_ESS} for {worst(np.floor(low), '.0f')}, "
            "so medians and intervals are imprecise.",
            f"Set draws={needed:.0f}, or call `fit.extend({needed - draws:.0f})`.",
            tuple(low.index),
        )


def _stuck(run: Run) -> Iterator[Problem]:
    if run.length < _FEWEST_TO_JUDGE:
        return
    watched = "rho" if "rho" in run.draws else "gamma"
    moved = {watched: np.diff(np.atleast_3d(run.draws[watched])[..., 0], axis=1) != 0}
    if "imputation_rate" in run.stats:
        moved["the missing cells"] = run.stats["imputation_rate"]
    for name, rates in moved.items():
        if chains := [str(chain) for chain, rate in enumerate(rates) if _stalls(rate)]:
            remedies = ["raise `warmup`" if name == watched else "drop the units or dates with most gaps"]
            remedies += ['set precision="float64"'] if run.settings.precision == "float32" else []
            yield Problem(
                "stuck",
                f"The sampler's update of {name} is stuck in chain{'s' if len(chains) > 1 else ''} "
                f"{', '.join(chains)}: it is seldom accepted, or not at all for long stretches.",
                f"Do not rely on this fit. Look for extreme returns, then {' or '.join(remedies)}.",
                (name,) if name == watched else (),
            )


def _stalls(rate: np.ndarray) -> bool:
    moves = np.flatnonzero(np.concatenate([[True], rate >= _LEAST_ACCEPTANCE, [True]]))
    return bool(rate.mean() < _LEAST_ACCEPTANCE or np.diff(moves).max() > _LONGEST_STALL)


def _rounding(model: Model, run: Run, mixing: pd.DataFrame) -> Iterator[Problem]:
    # The Hamiltonian moves use cross products only to steer.
    if (
        run.settings.precision != "float32"
        or run.marginal
        or not model.conjugate
        or run.length < _FEWEST_TO_JUDGE
    ):
        return
    inflation = pd.Series(variance_inflation(model, run), coefficient_rows(model, mixing.index))
    if len(high := inflation[inflation > _MOST_INFLATION].sort_values(ascending=False)):
        yield Problem(
            "rounding",
            f"Some regressors are too nearly collinear for float32: the variance inflation is above "
            f"{_MOST_INFLATION:,.0f} for {worst(high, ',.0f')}, so rounding may distort the intervals.",
            'Fit again with precision="float64", or drop one of them. Centre a covariate before taking its '
            "powers or products.",
            tuple(high.index),
        )


def _pressing(run: Run) -> Iterator[Problem]:
    stability = run.stats["stability"].astype(float)
    if (
        stability.shape[1] >= _FEWEST_TO_JUDGE
        and np.mean(1 - stability < stability.std() / 2) > _PRESSING_SHARE
    ):
        yield Problem(
            "stability",
            "The posterior is close to the stability bound: |rho| + |gamma| + |delta| has median "
            f"{np.median(stability):.3f} on a scale where the prior's limit is 1, so the bound affects the "
            "estimates.",
            'Look for trends or breaks in volatility; use intercept="unit", more factors or fewer windows.',
        )


def _near_unit_root(model: Model, run: Run) -> Iterator[Problem]:
    if are_bounded(model.terms) or run.length < _FEWEST_TO_JUDGE:
        return
    total = implied_persistence(model, run.draws)
    if (share := np.mean(total > _NEAR_ONE)) > _PRESSING_SHARE:
        yield Problem(
            "persistence",
            f"The total persistence has median {np.median(total):.3f}, and is above {_NEAR_ONE} in "
            f"{share:.0%} of the draws, so shocks to volatility hardly die out. Long-run spillovers and "
            "distant forecasts are unreliable.",
            "Look for trends or breaks in volatility, or drop the longest span.",
            (TOTAL_PERSISTENCE,),
        )


def worst(values: pd.Series, style: str, limit: int = 4) -> str:
    shown = ", ".join(f"{name} ({value:{style}})" for name, value in values.iloc[:limit].items())
    return f"{shown} and {len(values) - limit} more" if len(values) > limit else shown
