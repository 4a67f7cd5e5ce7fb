"""A stand-in for `jaxarch.fit`, for tests of what surrounds the sampler."""

import functools
import inspect

import numpy as np

import jaxarch
from jaxarch import api
from tests.results.planted import planted_fit


def use_stand_in(monkeypatch, draws=40, **values):
    """Fits become planted ones whose level follows the training data. Returns the list that they join."""
    fits, names = [], inspect.signature(jaxarch.Model).parameters

    @functools.wraps(api.fit)
    def fit(returns, weights, exog, **options):
        model = jaxarch.Model(returns, weights, exog, **{k: v for k, v in options.items() if k in names})
        level = 0.5 * np.nanmean(model.panel.log_squares, axis=0)
        defaults = {"rho": 0.15, "gamma": 0.1, "delta": 0.05, "beta": 0.2, "intercepts": level}
        defaults |= {"loadings": 0.4, "persistence": 0.8, "imputed": 2 * level.mean()}
        fits.append(planted_fit(model, draws, **defaults | values))
        return fits[-1]

    monkeypatch.setattr(api, "fit", fit)
    return fits
