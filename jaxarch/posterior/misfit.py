"""Whether the model suits the data, from its signed residuals. More draws would mend none of this.

Units move together, so each test takes the dates as its observations. It speaks only when the fault is both
beyond chance and large enough to matter.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from jaxarch.model.network import network_lag
from jaxarch.model.spec import Model
from jaxarch.posterior import cells
from jaxarch.posterior.concordance import unreliable_rho
from jaxarch.posterior.diagnostics import Problem
from jaxarch.posterior.draws import Draws

_DRAWS = 16
_FALSE_ALARM = 1e-3
_FEWEST_PERIODS = 15
# Residuals are cut here for means and correlations, which one outlier would otherwise decide.
_LARGEST = 4.0
_CORRELATION, _MEAN, _AUTOCORRELATION = 0.05, 0.2, 0.15
_RARE, _TOO_OFTEN = 0.002, 2.0


def misfit(model: Model, draws: Draws) -> list[Problem]:
    if len(model.panel.returns) <= _FEWEST_PERIODS:
        return []
    log_h = np.concatenate([block.log_h.mean(axis=0) for block in cells.blocks(model, draws.at_most(_DRAWS))])
    residuals = model.observed.returns[1:] * np.exp(-log_h / 2)
    seen = ~np.isnan(residuals)
    cut = np.nan_to_num(np.clip(residuals, -_LARGEST, _LARGEST))
    means = cut.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    centred = seen * (cut - means)
    return [
        *(unreliable_rho(model, draws) if model.correlated else _correlation(model, centred, seen)),
        *_mean(model, means, centred, seen),
        *_tails(model, draws, residuals),
    ]


def _significant(by_date: np.ndarray, least_error: float = 0.0) -> bool:
    """Whether the mean is beyond chance, by a two-sided t-test."""
    error = max(by_date.std(ddof=1) / len(by_date) ** 0.5, least_error)
    return bool(abs(by_date.mean()) > -special.stdtrit(len(by_date) - 1, _FALSE_ALARM / 2) * error)


def _correlation(model: Model, centred: np.ndarray, seen: np.ndarray) -> Iterator[Problem]:
    if not model.simultaneous:
        return
    networks, in_force = [abs(network) for network in model.panel.networks], model.panel.network_of_row[1:]
    products = np.sum(centred * network_lag(networks, in_force, centred), axis=1)
    weight = np.sum(seen * network_lag(networks, in_force, 1.0 * seen)) * np.sum(centred**2) / seen.sum()
    if abs(products.sum()) > _CORRELATION * weight and _significant(products):
        cure = "`correlated=True`" if model.preset == "spillover" else '`preset="spillover"`'
        cure += " in place of the latent factors" if model.factor_names else ""
        yield Problem(
            "correlation",
            f"Neighbours' signed residuals are correlated ({products.sum() / weight:.2f}), so rho is "
            "inflated, and spillovers with it: correlated returns have correlated squares even when no "
            "volatility spreads.",
            f"Fit with {cure}, which allows for the correlation. Or run "
            '`fit.placebo("correlation")` to see how much of rho it explains, or fit with '
            "`simultaneous=False` and read the lagged effects.",
            ("rho",),
        )


def _mean(model: Model, means: np.ndarray, centred: np.ndarray, seen: np.ndarray) -> Iterator[Problem]:
    faults, observed = [], np.maximum(seen.sum(axis=0), 1)
    variances = np.sum(centred**2, axis=0) / np.maximum(observed - 1, 1) / observed
    beyond = np.abs(means) > -special.stdtrit(observed - 1, _FALSE_ALARM / 2 / len(means)) * variances**0.5
    size = np.sqrt(max(np.mean(means**2 - variances), 0))
    if size > _MEAN and (beyond.any() or _significant(np.sum(centred + seen * means, axis=1))):
        faults.append(f"a mean of {means.mean():.2f} (a typical unit's is {size:.2f} from zero)")
    products = np.sum(centred[1:] * centred[:-1], axis=1)
    # Less what centring alone gives.
    products += np.sum(variances * (seen[1:] & seen[:-1]), axis=1)
    lasting = abs(correlation := products.sum() / np.sum(centred**2)) > _AUTOCORRELATION and _significant(
        products
    )
    if lasting:
        faults.append(f"an autocorrelation of {correlation:.2f}")
    if faults:
        option = 'Fit with `mean="ar"`.' if lasting else 'Fit with `mean="constant"`.'
        if model.mean == "ar" or (model.mean == "constant" and not lasting):
            option = "Look for a trend, seasons or a break in the returns, or raise `mean_lags`."
        message = f"The residuals have {' and '.join(faults)}. The model takes that for lasting volatility."
        yield Problem("mean", message, option)


def _tails(model: Model, draws: Draws, residuals: np.ndarray) -> Iterator[Problem]:
    bound, seen = np.exp(draws.shock.typical.exceeded(_RARE) / 2), ~np.isnan(residuals)
    beyond, expected = np.sum(np.abs(residuals) > bound, axis=1), _RARE * seen.sum(axis=1)
    if beyond.sum() > _TOO_OFTEN * expected.sum() and _significant(
        beyond - expected, expected.sum() ** 0.5 / len(seen)
    ):
        yield Problem(
            "tails",
            f"{beyond.sum() / seen.sum():.2%} of the residuals lie beyond ±{bound:.1f}, against {_RARE:.1%} "
            f"for {model.shocks} shocks, so intervals and the model's own value at risk are too narrow.",
            'Fit with `shocks="t"`.'
            if model.shocks == "normal"
            else 'Look for errors, and run `fit.forecast(method="bootstrap")`.',
        )
