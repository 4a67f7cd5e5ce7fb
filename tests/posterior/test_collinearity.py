"""Regressors so nearly collinear that float32 distorts their posterior."""

from dataclasses import replace

import numpy as np
import pytest

import jaxarch
from jaxarch import errors
from jaxarch.posterior.collinearity import variance_inflation
from jaxarch.posterior.diagnostics import warn_about
from jaxarch.running import runner
from jaxarch.running.run import Settings
from tests.invented import altered, invented_fit

DATA = jaxarch.simulate(jaxarch.weights.lattice(6, 6), 200, factors=0)
SHAPE = (*DATA.returns.shape, 2)
YEARS = np.linspace(2000, 2020, SHAPE[0])[:, None, None]


def model(exog, **options):
    return jaxarch.Model(DATA.returns, DATA.weights, np.broadcast_to(exog, SHAPE), factors=0, **options)


def fitted(exog, sampler="blocked", **options):
    built = model(exog, **options)
    return jaxarch.Fit(built, runner.sample(built, Settings(sampler, chains=2, warmup=100), 500))


def rounding(fit):
    return [problem for problem in fit.diagnostics() if problem.kind == "rounding"]


def pair(apart, periods=SHAPE[0]):
    return np.random.default_rng(0).normal(size=(periods, *SHAPE[1:])) @ [[1, 1], [0, apart]]


@pytest.mark.parametrize("sampler", ["blocked", "paper"])
def test_a_year_beside_its_square_is_named_until_it_is_centred(sampler):
    (problem,) = rounding(fitted(YEARS ** [1, 2], sampler))
    assert set(problem.parameters) == {"beta[x1]", "beta[x2]"}
    assert not problem.of_model
    with pytest.warns(errors.RoundingWarning, match='collinear for float32.*precision="float64"'):
        warn_about([problem])
    assert not rounding(fitted((YEARS - 2010) ** [1, 2], sampler))


def test_float64_raises_no_doubt():
    single = fitted(YEARS ** [1, 2])
    run = replace(single._run, settings=replace(single._run.settings, precision="float64"))
    assert rounding(single)
    assert not rounding(jaxarch.Fit(single.model, run))


def test_what_the_unit_effects_absorb_is_no_cause_for_alarm():
    returns = DATA.returns * np.exp(np.random.default_rng(1).normal(size=SHAPE[1]))
    built = jaxarch.Model(returns, DATA.weights, np.broadcast_to(pair(0.1, periods=1), SHAPE), factors=0)
    run = runner.sample(built, Settings(chains=2, warmup=100), 500)
    assert not rounding(jaxarch.Fit(built, run))
    assert rounding(jaxarch.Fit(built, replace(run, settings=replace(run.settings, sampler="paper"))))


def test_it_is_the_textbook_factor_for_least_squares_draws_even_if_they_drift():
    fit = invented_fit(model(pair(0.05), intercept="common"), draws=5000)
    columns = pair(0.05)[1:].reshape(-1, 2)
    covariance = np.linalg.inv(np.cov(columns.T)) / len(columns)
    beta = np.random.default_rng(1).multivariate_normal([0, 0], covariance, (4, 5000))
    run = altered(fit, "draws", beta=beta + np.linspace(0, 5, 5000)[:, None])._run
    expected = 1 / (1 - np.corrcoef(columns.T)[0, 1] ** 2)
    np.testing.assert_allclose(variance_inflation(fit.model, run)[-2:], expected, rtol=0.05)
