"""`sampler="laplace"`. The panels share a shape, and so most share one compiled program."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxarch
from jaxarch.evaluation import criteria
from jaxarch.model import log_posterior
from jaxarch.model.arrays import host_arrays, to_device
from jaxarch.running import programs
from tests.cli.helpers import run
from tests.sampling.compiled import quick_jit

WEIGHTS = jaxarch.weights.lattice(4, 4)
OPTIONS = {"factors": 0, "shocks": "t"}


def panel(periods=120, **truth):
    data = jaxarch.simulate(WEIGHTS, periods, beta=(0.3, -0.2), **OPTIONS | truth)
    gaps = np.random.default_rng(0).uniform(size=data.returns.shape) < 0.04
    return replace(data, returns=data.returns.mask(gaps))


def laplace(data, **options):
    return jaxarch.fit(data.returns, WEIGHTS, data.exog, **{"sampler": "laplace"} | OPTIONS | options)


def quiet(data, **options):
    with warnings.catch_warnings(action="ignore", category=jaxarch.errors.JaxarchWarning):
        return laplace(data, **options)


def assert_close(got, expected, shift, width):
    got, expected = (fit.summary(cells=False) for fit in (got, expected))
    widths = [table["97.5%"] - table["2.5%"] for table in (got, expected)]
    assert ((got["median"] - expected["median"]).abs() < shift * widths[1] / 3.92).all()
    np.testing.assert_allclose(*widths, rtol=width)


@pytest.fixture(scope="module")
def fit():
    return laplace(panel(), draws=2000)


def test_it_agrees_with_the_gibbs_sampler_on_every_row_and_on_the_dic(fit):
    sampled = laplace(panel(), sampler="blocked", gaps="skip", draws=4000)
    assert_close(fit, sampled, shift=0.15, width=0.1)
    assert fit.diagnostics() == []
    ours, theirs = fit.dic(), sampled.dic()
    assert abs(ours - theirs) < 4 * np.hypot(ours.standard_error, theirs.standard_error) < 10
    np.testing.assert_allclose(fit.log_volatility(), sampled.log_volatility(), atol=0.06)


def test_it_says_that_it_skips_the_gaps_and_refuses_to_draw_them(fit):
    assert fit.model.gaps == "skip"
    assert any('chose gaps="skip"' in note for note in fit.notes)
    with pytest.raises(jaxarch.InputError, match='Set gaps="skip"'):
        laplace(panel(), gaps="impute")


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"factors": 2}, "Set `factors=0`, or"),
        ({"factors": 2, "shrinkage": "lasso"}, "drop `shrinkage`"),
        ({"clusters": ["a"] * 8 + ["b"] * 8}, "drop `clusters`"),
    ],
)
def test_factors_are_refused_with_the_remedy(options, remedy):
    with pytest.raises(jaxarch.InputError, match=f'{remedy}.*sampler="blocked"'):
        laplace(panel(), **options)


def test_it_saves_extends_and_resumes_as_one_longer_run(fit, tmp_path):
    short = laplace(panel(), draws=300, checkpoint=tmp_path / "run.nc")
    loaded = jaxarch.load(tmp_path / "run.nc")
    pd.testing.assert_frame_equal(loaded.summary(), short.summary())
    assert loaded._run.approximation == fit._run.approximation
    for longer in (loaded.extend(1700), laplace(panel(), draws=2000, checkpoint=tmp_path / "run.nc")):
        pd.testing.assert_frame_equal(longer.summary(), fit.summary())
    assert not laplace(panel(), draws=300, seed=1).summary().equals(short.summary())


def test_an_update_leaves_the_past_alone_and_stands_in_for_new_gaps():
    data = panel(123)
    assert data.returns.iloc[-3:].isna().any(axis=None)
    early = laplace(replace(data, returns=data.returns.iloc[:-3], exog=_rows(data.exog, slice(-3))))
    updated = early.update(data.returns.iloc[-3:], _rows(data.exog, slice(-3, None)))
    pd.testing.assert_frame_equal(updated.log_volatility().iloc[:-3], early.log_volatility(), atol=1e-5)
    log_squares, network = updated.model.log_squares, updated.model.panel.networks[0]
    means = updated._draws.averaged()
    rho, gamma, delta = (means.coefficients[name].item() for name in ("rho", "gamma", "delta"))
    expected = means.level(updated.model.panel.exog[-1])[0, 0] + gamma * log_squares[-2]
    expected += network @ (delta * log_squares[-2] + rho * log_squares[-1])
    np.testing.assert_allclose(updated.log_volatility().iloc[-1], expected, atol=0.02)
    forecast = updated.forecast(2, dict.fromkeys(updated.model.panel.covariates, 0.0))
    assert np.isfinite(forecast.value_at_risk()).all(axis=None)


def _rows(exog, rows):
    return {name: values.iloc[rows] for name, values in exog.items()}


def test_arviz_the_report_and_the_placebos_take_it_with_no_further_program(fit, tmp_path):
    before = set(programs._held)
    test = fit.placebo("correlation", replicates=19)
    assert test.p_value == 0.05
    assert len(fit.placebo("network", replicates=3).replicates) == 3
    assert set(programs._held) == before
    assert fit.idata.posterior["rho"].shape == (4, 2000)
    assert np.isfinite(fit.log_likelihood(draws=5).log_likelihood["log_squares"]).all()
    fit.report(tmp_path / "report.html")
    assert "Does the Laplace approximation hold? Yes" in (tmp_path / "report.html").read_text(
        encoding="utf-8"
    )


def test_a_backtest_refits_by_it():
    data = panel(140)
    with warnings.catch_warnings(action="ignore", category=jaxarch.errors.JaxarchWarning):
        result = jaxarch.backtest(
            data.returns, WEIGHTS, data.exog, **OPTIONS, sampler="laplace", exog_known=True, test=20,
            refit=10, rivals=["ewma"],
        )  # fmt: skip
    assert len(result.refits) == 2
    assert np.isfinite(result.variance["jaxarch"]).all(axis=None)
    assert result.scores.loc["jaxarch", "qlike"] < result.scores.loc["ewma", "qlike"]


def test_nearly_normal_shocks_raise_no_doubt_though_the_posterior_of_nu_is_skewed():
    found = laplace(panel(nu=100))
    assert found.summary().loc["nu", "97.5%"] > 40
    assert found.diagnostics() == []


def test_it_warns_at_the_stability_bound_and_keeps_its_draws_inside():
    with pytest.warns(jaxarch.errors.JaxarchWarning) as caught:
        pressed = laplace(panel(), prior=jaxarch.Prior(phi_mean=0.6, phi_var=1e-4))
    assert any("beyond the stability bound" in str(each.message) for each in caught)
    assert pressed._run.stats["stability"].max() < 1


def test_it_warns_on_a_panel_too_short_for_a_normal():
    data = panel()
    short = quiet(
        replace(
            data,
            returns=data.returns.iloc[:7],
            exog=_rows(data.exog, slice(7)),
        )
    )
    (problem,) = [each for each in short.diagnostics() if each.kind == "approximation"]
    assert 'sampler="blocked"' in problem.remedy


@pytest.mark.statistical
def test_float32_survives_collinear_columns():
    data = panel()
    exog = np.random.default_rng(0).normal(size=(*data.returns.shape, 2)) @ [[1, 1], [0, 3e-4]] + 50
    single, double = (
        quiet(replace(data, exog=exog), prior=jaxarch.Prior(beta_var=1e6), precision=precision)
        for precision in ("float32", "float64")
    )
    assert_close(single, double, shift=0.05, width=0.02)
    assert single.diagnostics() == []


def test_the_criteria_sum_the_log_posterior_s_own_likelihood(fit):
    model, draws = fit.model, fit._draws
    arrays, (_, pointwise) = host_arrays(model), criteria.pointwise(model, fit._run, 1)
    theta = model.layout.join(
        {name: values[0] for name, values in draws.coefficients.items()} | {"level": 0.0}
    )
    at = log_posterior.at_rest(arrays)._replace(
        theta=theta, unit_effects=draws.intercepts[0] + theta @ arrays.centre, nu=draws.nu[0, 0]
    )
    expected = quick_jit(log_posterior.log_likelihood)(to_device(arrays), at)
    assert pointwise[0].sum() == pytest.approx(np.array(expected, float).sum(), abs=0.01)


def test_the_command_fits_by_it_with_robust_intervals_and_takes_the_fit_up_again(tmp_path):
    data = panel()
    data.returns.to_csv(tmp_path / "returns.csv")
    for name, values in data.exog.items():
        values.to_csv(tmp_path / f"{name}.csv")
    jaxarch.weights.to_frame(WEIGHTS).to_csv(tmp_path / "weights.csv")
    command = [
        *(
            "fit",
            "--data",
            tmp_path / "returns.csv",
            "--weights",
            tmp_path / "weights.csv",
            "--out",
            tmp_path / "out",
        ),
        *(part for name in data.exog for part in ("--covariate", tmp_path / f"{name}.csv")),
        *("--factors", 0, "--shocks", "t", "--sampler", "laplace", "--robust"),
    ]
    assert "Intervals: robust" in run(*command)
    assert (pd.read_csv(tmp_path / "out" / "summary.csv")["intervals"] == "robust").all()
    assert "Resuming from" in run(*command, "--draws", 1100)
    assert jaxarch.load(tmp_path / "out" / "posterior.nc").draws == 1100
