import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import jaxarch
from jaxarch.errors import InputError, MissingDataWarning
from jaxarch.evaluation import change
from jaxarch.evaluation.windows import Windows
from jaxarch.model.arrays import host_arrays
from jaxarch.plots.shared.canvas import Sheet
from jaxarch.posterior import robust
from jaxarch.running import programs
from jaxarch.selection import through_time
from tests.cli.helpers import run
from tests.invented import invented_fit
from tests.planted import directed, noise, quiet_model
from tests.sending import switched_on

DAYS, NAMES = pd.bdate_range("2020-01-01", periods=160), list("ABCDE")
PRESET = {"preset": "spillover"}


def labelled():
    return noise(160, index=DAYS).set_axis(NAMES, axis=1), pd.DataFrame(directed(), NAMES, NAMES)


@pytest.fixture
def sampled(monkeypatch):
    """Made-up draws in place of sampling. Gives each fit's model and options."""
    calls = []

    def sample(options, model):
        calls.append((model, options))
        return invented_fit(model, draws=30, seed=len(calls))._run

    monkeypatch.setattr(through_time, "_sampled", sample)
    monkeypatch.setattr(robust, "too_narrow", lambda *_: [])
    monkeypatch.setattr(robust, "adjustment", lambda *_: robust.Adjustment(*np.zeros((3, 0))))
    monkeypatch.setattr(robust, "stretched", lambda model, run, _: run)
    return calls


@pytest.mark.parametrize("equal", [False, True])
def test_a_window_is_the_model_of_its_own_rows_and_units(equal):
    returns, weights = labelled()
    returns.iloc[:100, 1] = returns.iloc[70, 0] = np.nan
    returns.iloc[75, 2] = 0
    exog, realized = {"x": noise(160, index=DAYS, seed=1).set_axis(NAMES, axis=1)}, returns.abs() + 1
    dated = {DAYS[0]: weights**2, DAYS[20]: weights, DAYS[80]: weights.T}
    options = {"factors": 0, "mean": "ar", "mean_lags": 1, "spans": (5,), "gaps": "skip"}
    whole = quiet_model(returns, "equal" if equal else dated, exog, realized=realized, **options)
    rows, kept = slice(40, 120), list("ACDE")
    window = Windows(whole, options, [rows]).model(rows)
    alone = quiet_model(
        returns[rows][kept],
        "equal" if equal else {date: each.loc[kept, kept] for date, each in dated.items()},
        {"x": exog["x"][rows][kept]},
        realized=realized[rows][kept],
        **options,
    )
    for name in ("target", "design", "observed"):
        np.testing.assert_allclose(*(getattr(host_arrays(m), name) for m in (window, alone)), atol=1e-10)


def test_the_presets_choices_and_the_shocks_factors_keep_one_shape():
    returns, weights = noise(400, 8, pd.bdate_range("2000", periods=400)), directed(8)
    returns.iloc[:150] += 2 * noise(150, 1, seed=1).to_numpy() + 1
    stretches = [slice(first, first + 150) for first in (0, 150)]
    apart = [quiet_model(returns[rows], weights, correlated=True) for rows in stretches]
    assert apart[0].rough_correlation.loadings.shape != apart[1].rough_correlation.loadings.shape
    whole = quiet_model(returns, weights, **PRESET)
    source = Windows(whole, PRESET, stretches)
    assert (whole.spans, source.options["spans"]) == ((5, 22), (5,))
    shapes = [jax.tree.map(np.shape, host_arrays(source.model(rows), pad=True)) for rows in stretches]
    assert jax.tree.flatten(shapes[0]) == jax.tree.flatten(shapes[1])


def test_units_enter_and_leave_and_each_warning_comes_once(sampled):
    returns, weights = labelled()
    returns.iloc[:50, 1] = returns.iloc[110:, 4] = np.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = jaxarch.rolling(returns, weights, window=60, step=50, senders=True)
    few = [str(each.message) for each in caught if "effective sample" in str(each.message)]
    assert [text[:50] for text in few] == ["In 3 of 3 windows, as in that ending 2020-03-24: T"]
    assert list(result.channels.index) == list(DAYS[[59, 109, 159]])
    assert result.windows["units"].tolist() == [4, 5, 4]
    absent = result.senders.xs("median", axis=1, level="statistic").isna()
    assert np.argwhere(absent).tolist() == [[0, 1], [2, 4]]
    assert "'B', 'E'" in result.notes[-1]
    last = invented_fit(sampled[-1][0], draws=30, seed=3)
    np.testing.assert_array_equal(result.channels.iloc[-1]["network"], last.channels().loc["network"])
    np.testing.assert_array_equal(result.senders.iloc[-1]["D"], last.senders().loc["D"])
    (ax,) = jaxarch.plots.rolling(result, senders="D", into=Sheet()).axes
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result.senders["D", "median"])


@pytest.mark.filterwarnings("ignore::jaxarch.errors.JaxarchWarning")
@pytest.mark.parametrize(
    ("options", "sampler"),
    [({"factors": 0}, "laplace"), ({"factors": 1}, "blocked"), ({"factors": 0, "sampler": "paper"}, "paper")],
)
def test_laplace_is_the_default_where_the_model_allows(sampled, options, sampler):
    jaxarch.rolling(*labelled(), window=160, **options)
    assert sampled[0][1]["sampler"] == sampler


@pytest.mark.filterwarnings("ignore::jaxarch.errors.JaxarchWarning")
def test_a_remedy_does_not_ask_to_extend_a_fit_that_nobody_holds(sampled):
    with pytest.warns(jaxarch.errors.ConvergenceWarning, match=r"Set draws=\d+ and run again") as caught:
        jaxarch.rolling(*labelled(), factors=1, window=160)
    assert not any("extend" in str(each.message) for each in caught)


def test_a_window_without_linked_units_is_blank(sampled):
    returns, weights = labelled()
    returns.iloc[:60, 1:] = np.nan
    with pytest.warns(MissingDataWarning, match="In 1 of 3 windows.*no two linked units"):
        result = jaxarch.rolling(returns, weights, factors=0, window=60, step=50)
    assert result.channels.isna().all(axis=1).tolist() == [True, False, False]
    assert result.windows["problems"].iloc[0] == "failed"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 161}, "only 160"),
        ({"window": 5}, "window"),
        ({"step": 0}, "step"),
        ({"draws": 0}, "draws"),
        ({"checkpoint": "run.nc"}, "no checkpoint"),
        ({"sampler": "laplace", "factors": 1}, "without latent factors"),
    ],
)
def test_bad_options_are_refused_before_any_fit(sampled, options, message):
    with pytest.raises(InputError, match=message):
        jaxarch.rolling(*labelled(), **{"window": 60} | options)
    assert sampled == []


@pytest.mark.filterwarnings("ignore::jaxarch.errors.JaxarchWarning")
def test_the_change_compares_robust_fits_of_the_same_units(sampled, monkeypatch):
    returns, weights = labelled()
    returns.iloc[:90, 1] = np.nan
    result, models = jaxarch.rolling(returns, weights, factors=0, window=160), []
    signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) * 0.75**0.5

    def draws(model, side, sample):
        models.append(model)
        return pd.DataFrame(
            0.3 * signs if side == "Before" else 0.4 * signs + [2, 1], columns=["own", "network"]
        )

    monkeypatch.setattr(change, "_draws", draws)
    table = result.change(DAYS[100], rows=70)
    np.testing.assert_allclose(table.loc["network"], [0, 1, 1, 0.02, 1.98, 0.0455], atol=1e-4)
    assert table.attrs["p_value"] == pytest.approx(table.loc["network", "p_value"])
    assert "own channel is left out" in table.attrs["note"]
    assert [list(m.panel.returns.index[[0, -1]]) for m in models] == [
        [DAYS[30], DAYS[99]],
        [DAYS[100], DAYS[159]],
    ]
    assert all(model.robust and list(model.panel.returns) == list("ACDE") for model in models)
    for date, message in ((DAYS[10], "10 rows before"), ("soon", "not a date")):
        with pytest.raises(InputError, match=message):
            result.change(date)


def test_the_command_writes_tables_a_figure_and_a_config_that_repeats_it(sampled, tmp_path, monkeypatch):
    monkeypatch.setattr(Sheet, "savefig", lambda _, path, **__: path.touch())
    labelled()[0].to_csv(data := tmp_path / "returns.csv")
    flags = ["--data", data, "--weights", "equal", "--factors", 0, "--window", 100, "--step", 60]
    assert "1 row before" in run("rolling", *flags, "--change", "2020-01-02", "--out", tmp_path, status=1)
    assert sampled == []
    assert "no channel between units changed" in run(
        "rolling", *flags, "--change", "2020-04-20", "--out", tmp_path / "a"
    )
    sampled.clear()
    run("rolling", tmp_path / "a" / "resolved_config.toml", "--out", tmp_path / "b")
    assert {(options["sampler"], options["draws"]) for _, options in sampled} == {("laplace", 250)}
    for name in ("rolling_channels.csv", "change.csv", "windows.csv", "rolling_channels.png"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    table = pd.read_csv(tmp_path / "a" / "rolling_channels.csv")
    assert (list(table), len(table)) == (["time", "channel", "median", "lower", "upper"], 6)


@pytest.mark.statistical
def test_a_lagged_effect_that_starts_half_way_is_seen_with_one_compilation(monkeypatch):
    monkeypatch.setattr(programs, "_held", {})
    results = [jaxarch.rolling(*switched_on(0.3, seed), window=500, step=500, **PRESET) for seed in range(3)]
    bands = np.mean([result.channels["network"] for result in results], axis=0)
    tests = pd.DataFrame([result.change(500).loc["network"] for result in results]).mean()
    # One panel's interval misses one time in twenty. The mean of three is held to 3.4 standard errors.
    np.testing.assert_array_less(bands[:, 1], [0, 0.3])
    np.testing.assert_array_less([0, 0.3], bands[:, 2])
    assert 0 < tests["lower"] < 0.3 < tests["upper"]
    assert tests["change"] == pytest.approx(bands[1, 0] - bands[0, 0])
    assert len(programs._held) == 1
