"""Fits whose draws are scattered round a simulation's truth, so that no sweep is compiled."""

import warnings

import geopandas
import numpy as np
import shapely

import jaxarch
from jaxarch.running.run import Run, Settings

AWKWARD = [
    "$A$",
    r"$\bad{$",
    "<script>alert(1)</script>",
    "_under_",
    "50% & co",
    "a`b`c",
    '"><img src=x>',
    r"\$",
]


def simulation(rows=3, cols=4, periods=40, labels=None, **options):
    weights = jaxarch.weights.lattice(rows, cols, labels=labels)
    return jaxarch.simulate(weights, periods, **{"factors": 1, "burn_in": 5, **options})


def awkward_simulation(**options):
    return simulation(2, 4, labels=AWKWARD, **options)


def fit_of(panel, *, index=None, covariate=None, chains=4, draws=200, keep=200, interrupted=False, **options):
    """`index` relabels the rows, and `covariate` renames x1. Independent draws pass the checks."""
    returns, exog = panel.returns, panel.exog
    if index is not None:
        returns = returns.set_axis(index)
        exog = exog and {name: frame.set_axis(index) for name, frame in exog.items()}
    if covariate:
        exog = {covariate: exog["x1"]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxarch.errors.JaxarchWarning)
        model = jaxarch.Model(returns, panel.weights, exog, **{"factors": panel.factors.shape[1], **options})
    rng, settings = np.random.default_rng(0), Settings(chains=chains, keep=keep)
    kept = np.arange(0, draws, settings.stride(draws))

    def near(value, count, spread):
        noise = rng.standard_normal((chains, count, *np.shape(value)), dtype=np.float32)
        return np.asarray(value, dtype=np.float32) + spread * noise

    truth, windows = panel.truth, np.ones(len(model.windows))
    few = {"rho": truth["rho"], "gamma": truth["gamma"] * windows, "delta": truth["delta"] * windows}
    few["beta"] = np.ravel(truth["beta"])
    if model.intercept == "unit":
        few["intercept_sd"] = 0.1
    many = {
        "intercepts": np.zeros(returns.shape[1]),
        "loadings": panel.loadings.to_numpy(),
        "factors": panel.factors.to_numpy(),
        "imputed": np.full(np.isnan(model.panel.log_squares).sum(), -2.0),
    }
    paths = {name: near(value, len(kept), 0.1) for name, value in many.items()}
    paths["loadings"] *= model.loading_mask
    run = Run(
        draws={name: near(value, draws, 0.01) for name, value in few.items()},
        stats={"acceptance_rate": np.ones((chains, draws)), "stability": near(0.5, draws, 0.01)},
        paths=paths,
        kept=kept,
        state={"factors": near(many["factors"], 1, 0)[:, 0]},
        settings=settings,
        sweeps=draws,
        timing={"compile": 0.0, "warmup": 0.0, "sampling": 0.0},
        device="cpu",
        interrupted=interrupted,
    )
    return jaxarch.Fit(model, run)


def squares(units, columns=4):
    row, column = np.divmod(np.arange(len(units)), columns)
    return geopandas.GeoSeries(shapely.box(column, -row - 1, column + 1, -row), index=units)
