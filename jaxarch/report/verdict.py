"""Two questions, apart: do the draws follow the posterior, and does the model fit?"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from scipy import stats

from jaxarch.data.notes import count
from jaxarch.fitted import Fit
from jaxarch.model.parameters import symbol
from jaxarch.model.spec import Model
from jaxarch.posterior.diagnostics import Problem
from jaxarch.report.analyses import Analyses
from jaxarch.running.mixing import MAX_R_HAT, MIN_ESS
from jaxarch.sampling.samplers import SAMPLERS

# Past these, the estimates themselves may be far off, and not only imprecise.
_GRAVE_R_HAT = 1.05
_GRAVE_ESS = 100
_MUCH_MISSING = 0.2
_REJECTION = 0.01


class Verdict(NamedTuple):
    grade: str
    """"good", "caution" or "bad"."""

    headline: str
    evidence: str
    problems: list[Problem]
    """Of the run."""

    fit_headline: str = ""
    misfits: Sequence[Problem] = ()
    caveats: Sequence[str] = ()
    """With `misfits`, doubts about the model, which more draws would not remove."""

    fit_grade: str = "good"
    question: str = "Did the chains converge?"


def verdict(fit: Fit, extras: Analyses) -> Verdict:
    if not fit.draws:
        evidence = (
            "The run stopped during warm-up. Go on with `fit.extend(draws)`, or run the same command again."
        )
        return Verdict("bad", "There are no results yet", evidence, [])
    found, mixing = fit.diagnostics(), fit.summary(cells=False)
    misfits = [each for each in found if each.of_model]
    problems = [*(each for each in found if not each.of_model), *_of_cells(fit)]
    r_hat, ess = mixing["r_hat"].max(), mixing[["ess_bulk", "ess_tail"]].fillna(0).min(axis=None)
    evidence = f"{count(fit.settings['chains'], 'chain')} of {count(fit.draws, 'draw')}."
    markov = SAMPLERS[fit.settings["sampler"]].markov
    if not markov:
        draws, r_hat = count(fit.settings["chains"] * fit.draws, "independent draw"), 1
        evidence = (
            f"{draws} from a normal at the mode. The check compares its gradient with the posterior's, and "
            "counts its draws beyond the stability bound."
        )
    elif mixing["r_hat"].notna().any():
        evidence += (
            f" The parameters' largest R-hat is {r_hat:.3f} (it should be {MAX_R_HAT} or less), and their "
            f"smallest effective sample size is {int(ess):,} (it should be {MIN_ESS} or more)."
        )
    if any(problem.kind in ("stuck", "approximation") for problem in problems) or not (
        r_hat <= _GRAVE_R_HAT and ess >= _GRAVE_ESS
    ):
        grade, headline = "bad", "No: do not rely on this run"
    elif problems:
        grade, headline = "caution", "Not clearly: use this run with caution"
    else:
        grade, headline = "good", "Yes"
    leftover = list(_of_residuals(extras, fit.model))
    caveats = [*leftover, *_of_settings(fit)]
    judged = Verdict(grade, headline, evidence, problems, "No check found a problem", (), caveats)
    if misfits or leftover:
        judged = judged._replace(fit_headline="Not in every respect", misfits=misfits, fit_grade="caution")
    return judged if markov else judged._replace(question="Does the Laplace approximation hold?")


def _of_cells(fit: Fit) -> Iterator[Problem]:
    """The summary's last rows, which `diagnostics` leaves out. Few draws call for a wide margin."""
    r_hat = fit.summary()["r_hat"].drop(fit.summary(cells=False).index)
    if r_hat.max() > _GRAVE_R_HAT and SAMPLERS[fit.settings["sampler"]].markov:
        message = (
            f"R-hat is {r_hat.max():.3f} for the mean of {symbol(fit.model, r_hat.idxmax())} over the cells."
        )
        yield Problem("r_hat", message, "Raise `draws` and `keep`.", (r_hat.idxmax(),))


def _of_settings(fit: Fit) -> Iterator[str]:
    model = fit.model
    if fit.settings["chains"] == 1 and SAMPLERS[fit.settings["sampler"]].markov:
        yield "With one chain, R-hat only compares its two halves, and cannot reveal a second mode."
    if not (model.simultaneous or model.robust or model.correlated or model.preset == "forecast"):
        yield (
            "With ρ held at zero, any dependence between neighbours within a period stays in the shocks. "
            "If it is strong, the intervals of the coefficients are too narrow."
        )
    if model.intercept == "none":
        yield "The model has no intercept, so its estimates depend on the scale of the returns."
    if model.shrinkage == "lasso-as-printed":
        yield "The Lasso as printed does not sample its stated prior, and is for replication only."
    if model.later_rows:
        yield f"The parameters were estimated before the last {count(model.later_rows, 'row')} arrived."
    if (missing := fit.imputed.to_numpy().mean()) > _MUCH_MISSING:
        values = "stand-ins for them" if model.gaps == "skip" else "imputed values"
        yield f"{missing:.0%} of the cells are missing, so the results depend on {values}."


def _of_residuals(extras: Analyses, model: Model) -> Iterator[str]:
    if extras.checks is None:
        return
    tested = extras.checks.ljung_box["p_value"].dropna()
    failed = int((tested < 0.05).sum())
    # Up to a tenth of the units may fail, since the χ² reference is rough for squares.
    if stats.binom.sf(failed - 1, len(tested), 0.1) < _REJECTION:
        yield (
            f"Volatility still clusters in the residuals of {failed:,} of {count(len(tested), 'unit')} "
            f"(Ljung-Box, p < 0.05). {_cure_for_clusters(model)}"
        )
    if model.simultaneous and (moran := extras.checks.moran)["p_value"] < _REJECTION:
        factors = " or another number of factors" * model.conjugate
        yield (
            f"Neighbours' residuals are still correlated (Moran's I = {moran['statistic']:.3f}, "
            f"z = {moran['z']:.1f}). Other weights{factors} may fit better."
        )


def _cure_for_clusters(model: Model) -> str:
    """Only what the model lacks and could take."""
    if model.spans:
        return f"Other `spans`{' or `leverage=True`' * (not model.leverage)} may capture it."
    factors = ", persistent factors" * (model.conjugate and not model.persistent)
    return f"`spans`{factors} or longer `windows` may capture it."
