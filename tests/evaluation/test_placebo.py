import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import jaxarch
from jaxarch.evaluation import placebo
from jaxarch.evaluation.placebo_result import Placebo
from jaxarch.model.arrays import host_arrays
from jaxarch.model.shocks import NORMAL
from scripts.placebo_study import LATTICE, RUN, correlated, outcome, spreading
from tests import panels
from tests.cli.helpers import run
from tests.planted import planted_fit, quiet_model
from tests.seasonal_markets import U_SHAPE, market, trading_hours

pytestmark = pytest.mark.filterwarnings("ignore::jaxarch.errors.JaxarchWarning")


@pytest.fixture(scope="module")
def fooled():
    return jaxarch.fit(correlated(0.0, seed=0), LATTICE, **RUN)


def test_correlation_alone_gives_a_clear_rho_that_its_placebo_explains(fooled):
    result = fooled.placebo("correlation", progress=False)
    rho = result.table.loc["rho"]
    assert len(result.replicates) == 39
    assert rho["estimate"] == pytest.approx(fooled.summary().at["rho", "median"])
    assert 0 < rho["lower"] < rho["estimate"] < rho["upper"]
    assert result.p_value == (1 + (result.replicates["rho"] >= rho["estimate"]).sum()) / 40
    assert result.table.at["gamma", "lower"] < 0 < result.table.at["gamma", "upper"]


@pytest.mark.parametrize(
    ("kind", "returns"), [("correlation", correlated(0.4, 0)), ("network", spreading(False, 0))]
)
def test_a_real_effect_is_found(kind, returns):
    assert outcome(kind, returns, seed=0)["rejects at 5%"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", placebo.KINDS)
def test_p_values_are_uniform_under_the_null(kind):
    draw = {"correlation": lambda seed: correlated(0.0, seed), "network": lambda seed: spreading(True, seed)}
    found = pd.DataFrame([outcome(kind, draw[kind](seed), seed) for seed in range(40)])
    assert found["rejects at 5%"].sum() <= 7
    assert abs(found["mean p-value"].mean() - 0.525) < 3.3 * 0.29 / 40**0.5


def test_null_panels_keep_the_covariance_and_the_gaps_and_lose_the_dynamics():
    rng = np.random.default_rng(0)
    swelling = np.exp(np.sin(np.arange(4000) / 30))[:, None]
    returns = swelling * rng.normal(size=(4000, 3)) @ np.array([[1, 1, 0], [0, 1, -2], [0, 0, 3.0]])
    returns[100:400, 0] = np.nan
    null = next(placebo._uncorrelated_in_time(quiet_model(returns, 1 - np.eye(3)), NORMAL, rng)).panel
    np.testing.assert_array_equal(np.isnan(null.log_squares), np.isnan(returns))
    np.testing.assert_allclose(null.returns.corr(), pd.DataFrame(returns).corr(), atol=0.05)
    np.testing.assert_allclose(null.returns.std(), np.nanstd(returns, axis=0), rtol=0.05)
    assert abs(pd.Series(null.log_squares[:, 1]).autocorr()) < 0.05


@pytest.mark.parametrize("seasonal", [None, "hour"])
def test_null_panels_keep_a_seasonal_pattern_whether_or_not_the_model_has_it(seasonal):
    rng, rows = np.random.default_rng(0), trading_hours(400)
    returns = market(rng, rows, 5, correlation=0, nu=None, garch=(0, 0), pattern=U_SHAPE)
    model = quiet_model(returns, 1 - np.eye(5), seasonal=seasonal)
    null = next(placebo._uncorrelated_in_time(model, NORMAL, rng)).panel.returns
    by_hour = (null**2).mean(axis=1).groupby(rows.hour).mean()
    np.testing.assert_allclose(np.log(by_hour / 0.01**2), U_SHAPE, atol=0.2)


@pytest.mark.parametrize("kind", placebo.KINDS)
@pytest.mark.statistical
def test_replicates_compile_nothing_new_even_with_gaps(kind, caplog):
    returns = spreading(False, 0)
    returns[5:9, [0, 5]] = np.nan
    fit = planted_fit(quiet_model(returns, LATTICE, factors=0, mean="constant"))
    fit.placebo(kind, replicates=1, progress=False)
    with jax.log_compiles():
        result = fit.placebo(kind, replicates=4, seed=1, progress=False)
    assert "Compiling" not in caplog.text
    assert result.replicates["rho"].nunique() == 4


def test_the_network_placebo_depends_on_the_seed_only_through_the_shuffles():
    model = quiet_model(spreading(False, 0), LATTICE, factors=0)
    one, other = (planted_fit(model).placebo("network", replicates=2, seed=s, progress=False) for s in (0, 1))
    pd.testing.assert_series_equal(one.estimates, other.estimates, check_exact=True)
    assert not one.replicates.equals(other.replicates)


def test_a_model_without_a_laplace_fit_is_tested_by_the_nearest_that_has_one():
    returns = correlated(0.0, 0)
    returns[3, 3] = np.nan
    model = quiet_model(returns, LATTICE, factors=2, persistent=True, clusters=[0, 1] * 8, spans=(4,))
    tested, (note,) = placebo._for_laplace(model)
    assert (tested.factor_names, tested.market, tested.gaps, tested.spans) == ([], True, "skip", (4,))
    assert "market terms and exposures in place of the latent factors, and the gaps skipped" in note
    assert (tested.exposures, placebo._for_laplace(quiet_model(returns, LATTICE))[0].exposures) == (2, 0)


@pytest.mark.slow
def test_latent_factors_give_way_to_market_terms_so_common_volatility_is_no_network_effect():
    rng = np.random.default_rng(0)
    returns = np.exp(np.sin(np.arange(101) / 5))[:, None] * rng.normal(size=(101, 16))

    def network_effect(factors):
        fit = planted_fit(quiet_model(returns, LATTICE, factors=factors, simultaneous=False))
        result = fit.placebo("network", replicates=5, progress=False)
        assert any("market terms" in note for note in result.notes) == bool(factors)
        return result.replicates["delta"].mean()

    assert abs(network_effect(1)) < 0.1 < 0.25 < network_effect(0)


def test_the_network_takes_hundreds_of_replicates_unless_their_number_is_given(fooled, monkeypatch):
    def counted(model, run, rows, rounds, rng):
        return pd.Series({"dic": 0.0}), [pd.Series({"dic": 1.0}) for _ in rounds], []

    monkeypatch.setattr(placebo, "_of_network", counted)
    fit = jaxarch.Fit(fooled.model, fooled._run)
    assert fit.placebo("network", progress=False).p_value == 1 / 400
    assert fit.placebo("network", replicates=39, progress=False).p_value == 1 / 40
    lagged = planted_fit(quiet_model(correlated(0.0, 0), LATTICE, simultaneous=False, persistent=True))
    assert lagged.placebo("network", progress=False).p_value == 1 / 100


@pytest.mark.parametrize(
    ("p_value", "exposures", "doubted"), [(0.05, 0, True), (0.05, 2, False), (1, 0, False)]
)
def test_a_pass_without_exposures_is_doubted(p_value, exposures, doubted):
    result = placebo.Placebo(
        "network", pd.Series({"dic": 20 * p_value - 1.5}), pd.DataFrame({"dic": range(19)})
    )
    model = quiet_model(correlated(0.0, 0), LATTICE, factors=0, exposures=exposures)
    assert result.p_value == p_value
    assert bool(placebo._doubt(result, model, correlated=False)) == doubted


@pytest.mark.parametrize(("better", "doubted"), [(0, False), (17, True), (23, True), (60, False)])
def test_a_p_value_that_another_seed_could_overturn_says_so(better, doubted):
    shuffles = pd.DataFrame({"dic": np.arange(399.0)})
    result = placebo.Placebo("network", pd.Series({"dic": better - 0.5}), shuffles)
    assert ("another seed" in result.conclusion) == doubted


def test_under_an_autoregressive_mean_every_shuffle_scores_the_same_residuals(monkeypatch):
    model, scored = quiet_model(spreading(False, 0), LATTICE, factors=0, mean="ar"), []
    monkeypatch.setattr(placebo, "dic", lambda moved, *_: scored.append(moved) or 0.0)
    planted_fit(model).placebo("network", replicates=2, progress=False)
    assert len(scored) == 3
    for moved in scored:
        np.testing.assert_array_equal(moved.log_squares, model.log_squares)
        np.testing.assert_array_equal(moved.observed.returns, model.observed.returns)


def test_a_shuffle_moves_neither_the_shocks_network_nor_a_further_one():
    ring = np.roll(np.eye(16), 5, axis=1)
    model = quiet_model(correlated(0.0, 0), LATTICE, correlated=True, networks={"ring": ring})
    order = np.random.default_rng(0).permutation(16)
    moved = placebo._reordered(model, order)
    real = model.panel.networks[0].toarray()
    np.testing.assert_array_equal(moved.panel.networks[0].toarray(), real[order][:, order])
    np.testing.assert_array_equal(moved.panel.real_networks[0].toarray(), real)
    np.testing.assert_array_equal(moved.panel.further["ring"][0].toarray(), ring)


def test_a_shuffle_leaves_the_prior_means_of_the_exposures_to_the_real_network():
    model = quiet_model(correlated(0.0, 0), LATTICE, exposures=1)
    moved = placebo._reordered(model, np.random.default_rng(0).permutation(16))
    real, shuffled = host_arrays(model), host_arrays(moved)
    assert real.unit_mean_directions.any()
    np.testing.assert_array_equal(shuffled.unit_mean_directions, real.unit_mean_directions)
    assert not np.allclose(shuffled.design, real.design)


def test_bad_requests_are_refused(fooled):
    with pytest.raises(jaxarch.InputError, match="'correlation', 'network'"):
        fooled.placebo("shuffle")
    with pytest.raises(jaxarch.InputError, match="replicates"):
        fooled.placebo("network", replicates=0)
    with pytest.raises(jaxarch.InputError, match="before `update`"):
        fooled.update(correlated(0.0, 1)[:2]).placebo("network")
    with pytest.raises(jaxarch.InputError, match="link all units alike"):
        planted_fit(quiet_model(correlated(0.0, 0), 1 - np.eye(16))).placebo("network", progress=False)


@pytest.mark.statistical
def test_the_command_writes_the_tables_and_the_report(fooled, tmp_path):
    fooled.save(tmp_path / "posterior.nc")
    written = (tmp_path / "posterior.nc").stat().st_mtime_ns
    output = run("placebo", tmp_path, "--replicates", 19, "--quiet")
    with warnings.catch_warnings(action="ignore"):
        again = fooled.placebo("network", replicates=19, progress=False)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "placebo_network.csv", index_col=0), again.table)
    assert "correlation alone gives" in output
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("correlation alone gives", again.conclusion, "Placebo median"))
    saved = jaxarch.load(tmp_path / "posterior.nc").placebos
    assert saved.keys() == set(placebo.KINDS)
    assert (tmp_path / "posterior.nc").stat().st_mtime_ns == written  # or `forecast` overlooks an update
    assert repr(saved["network"]) == repr(again)
    pd.testing.assert_frame_equal(saved["network"].replicates, again.replicates)


@pytest.mark.slow
@pytest.mark.parametrize("kind", placebo.KINDS)
def test_every_option_goes_through_a_placebo_and_its_report(kind, tmp_path):
    options = {"spans": (4,), "leverage": True, "shocks": "t", "mean": "ar", "simultaneous": False}
    weights = {0: LATTICE, 30: jaxarch.weights.lattice(4, 4)}
    panel = jaxarch.simulate(weights, 60, factors=1, realized=True, missing=0.05, **options)
    options |= panels.EXTENSIONS | RUN | {"factors": 1, "realized": panel.realized}
    fit = jaxarch.fit(panel.returns, panel.weights, panel.exog, **options)
    result = fit.placebo(kind, replicates=3, progress=False)
    assert np.isfinite(result.table).all(axis=None)
    assert np.isnan(result.p_value) == (kind == "correlation")
    fit.report(tmp_path / "report.html")
    assert result.conclusion in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_failed_refit_counts_against_the_network():
    shuffles = pd.DataFrame({"dic": [np.nan] * 4 + [20.0] * 15})
    assert Placebo("network", pd.Series({"dic": 10.0}), shuffles).p_value == 5 / 20
    assert Placebo("network", pd.Series({"dic": np.nan}), shuffles).p_value == 1
