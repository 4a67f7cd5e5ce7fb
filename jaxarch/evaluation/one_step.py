"""One-step forecasts through later rows: `update` and `forecast` in turn, with shared work done once."""

import numpy as np

from jaxarch.data.panel import Panel
from jaxarch.evaluation.folds import OneStep
from jaxarch.model.mixture import SHOCK_MEAN
from jaxarch.results.dynamics import moments, tails
from jaxarch.results.dynamics.equation import Draws
from jaxarch.results.dynamics.filtering import Filter
from jaxarch.results.fit import Fit
from jaxarch.results.forecast import simulate_noise, warn_of_infinite
from jaxarch.results.update import require_stable

_PATHS = 2000


def one_step(fit: Fit, panel: Panel, level: float, rng: np.random.Generator) -> OneStep:
    """Forecast each row of `panel` after the fitted ones, with the network in force at its origin."""
    draws, windows, known = Draws.of(fit), fit.model.windows, len(fit.model.panel.returns)
    for network in panel.networks[len(fit.model.panel.networks) :]:
        require_stable(draws, network, panel.normalize)
    tracker, multiplier = Filter(draws, panel, windows, known, rng), None
    forecasts, infinite = [], []
    for row in range(known, len(panel.returns)):
        if row > known:
            tracker.advance(need_factors=False)
        if multiplier is None or multiplier is not tracker.multiplier(row - 1):
            multiplier = tracker.multiplier(row - 1)
            shocks = moments.shock_terms(draws, multiplier.network, windows, 1)
            uplift = shocks.log_mean[0] + moments.factor_variances(draws, multiplier, windows, 1)[0] / 2
            drift = multiplier(np.full((1, 1, panel.returns.shape[1]), SHOCK_MEAN)).mean(axis=(0, 1))
            noise = next(
                simulate_noise(draws, multiplier, windows, shocks.own, -(-_PATHS // len(draws)), rng)
            )
        drivers = draws.level(panel.exog[row]) + draws.loaded((draws.persistence * tracker.factors)[:, None])
        centre = multiplier(drivers + draws.lagged(tracker.past, multiplier))
        variance = np.exp(centre[:, 0] + uplift).mean(axis=0)
        risk = tails.value_at_risk(centre + noise, shocks.own[:, None], level)
        forecasts.append((variance, centre.mean(axis=(0, 1)) + drift, risk))
        infinite.append(np.isinf(uplift).mean(axis=0))
    warn_of_infinite(np.array(infinite), panel.returns.index[known:], panel.returns.columns)
    return OneStep(*np.stack(forecasts, axis=1))
