"""From a price download to a portfolio's risk, with the preset."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import jaxarch
from jaxarch.commands.shared.inputs import read_inputs
from jaxarch.config.files import load_config
from tests.cli.helpers import run
from tests.evaluation.stand_in import use_stand_in
from tests.planted import noise

DAYS = pd.bdate_range("2023-01-02", periods=150, name="Date")
CLOSE = (100 * np.exp(noise(150, 3, DAYS).cumsum() / 100)).set_axis(
    pd.Index(list("ABC"), name="Ticker"), axis=1
)
RANGE = noise(150, 3, seed=1).abs().to_numpy() / 100 + 0 * CLOSE
FIELDS = {"High": CLOSE * np.exp(RANGE), "Low": CLOSE, "Close": CLOSE, "Adj Close": CLOSE}


@pytest.fixture
def download(tmp_path):
    pd.DataFrame({name: frame.stack() for name, frame in FIELDS.items()}).to_csv(tmp_path / "prices.csv")
    return tmp_path / "prices.csv"


def measure_of(download, *settings):
    basics = [("data.file", str(download)), ("data.prices", True), ("weights.kind", "correlation")]
    return read_inputs(load_config(None, [*basics, *settings])).model_options["realized"]


def test_the_range_is_built_from_a_long_or_a_wide_download_and_summed(download):
    expected = RANGE**2 / (4 * np.log(2))
    np.testing.assert_allclose(measure_of(download, ("realized.kind", "range")), expected)
    pd.concat(FIELDS, axis=1, names=["Price"]).to_csv(download)
    weekly = measure_of(download, ("model.realized", "range"), ("data.resample", "weekly"))
    np.testing.assert_allclose(weekly, expected.resample("W-FRI").sum())
    squares = measure_of(download, ("realized.kind", "squares"), ("data.resample", "weekly"))
    np.testing.assert_allclose(squares[1:], (np.log(CLOSE).diff() ** 2).resample("W-FRI").sum()[1:])


def test_a_range_that_cannot_be_built_says_why(download):
    with pytest.raises(jaxarch.InputError, match="low is above the high"):
        measure_of(download, ("realized", {"kind": "range", "high": "Low", "low": "High"}))
    with pytest.raises(jaxarch.InputError, match="needs a file and resample"):
        measure_of(download, ("realized.kind", "squares"))
    CLOSE.to_csv(download)
    with pytest.raises(jaxarch.InputError, match="highest and lowest price"):
        measure_of(download, ("realized.kind", "range"))


def test_two_commands_give_a_portfolios_ten_day_value_at_risk(download, tmp_path):
    data, out = (
        ("--data", download, "--prices", "--weights", "correlation", "--realized", "range"),
        tmp_path / "out",
    )
    model = "--preset", "forecast", "--no-leverage", "--end", "2023-06-30", "--draws", 50, "--warmup", 50
    assert "chose spans=(5, 22, 125) (daily rows)" in run("fit", *data, *model, "--out", out)
    assert tomllib.loads((out / "resolved_config.toml").read_text())["model"] == {
        "leverage": False,
        "preset": "forecast",
    }
    flags = "--horizon", 10, "--portfolio", "equal", "--cumulative", "--risk", 0.01
    run("forecast", out, *flags)
    # Three independent units, each of 1% a day.
    assert pd.read_csv(out / "forecast.csv")["value_at_risk"].iloc[-1] == pytest.approx(
        0.0233 * (10 / 3) ** 0.5, rel=0.3
    )
    run("forecast", out, *flags, "--update", "--set", "data.end=")
    np.testing.assert_allclose(
        jaxarch.load(out / "updated.nc").model.panel.realized, RANGE[1:] ** 2 / np.log(16)
    )


@pytest.mark.statistical
def test_a_backtest_under_the_preset_scores_every_rival_horizon_and_the_portfolio(
    download, tmp_path, monkeypatch
):
    pytest.importorskip("arch")
    use_stand_in(monkeypatch)
    data, out = (
        ("--data", download, "--prices", "--weights", "correlation", "--realized", "range"),
        tmp_path / "out",
    )
    assert "5-step forecasts" in run(
        "backtest", *data, "--preset", "forecast", "--horizons", "1,5", "--out", out
    )
    scores = pd.read_csv(out / "scores_5_portfolio.csv", index_col=0)
    assert list(scores.index) == [
        "jaxarch",
        "garch",
        "gjr-t",
        "pooled-garch",
        "pooled-gjr",
        "har",
        "log-arch",
        "ewma",
        "no-network",
    ]
    assert pd.read_csv(out / "confidence_set.csv")["included"].any()
    run("backtest", out / "resolved_config.toml", "--out", tmp_path / "again")
    assert (tmp_path / "again" / "forecasts_5.csv").read_text() == (out / "forecasts_5.csv").read_text()


def test_a_simulation_with_the_new_options_writes_a_config_that_has_them(tmp_path):
    run(
        "simulate",
        "--out",
        tmp_path,
        "--spans",
        "3,9",
        "--leverage",
        "--realized",
        "--shocks",
        "t",
        "--mean",
        "ar",
    )
    assert "spans=(3, 9), leverage=True, realized=True, shocks='t', mean='ar'" in run(
        "fit", tmp_path / "config.toml", "--dry-run"
    )
    assert tomllib.loads((tmp_path / "truth.toml").read_text())["nu"] == 6


def test_a_simulation_takes_the_controls_and_senders_and_then_has_no_factors(tmp_path):
    run("simulate", "--out", tmp_path, "--correlated", "--exposures", "1", "--senders")
    printed = run("fit", tmp_path / "config.toml", "--dry-run")
    assert all(part in printed for part in ("factors=0", "exposures=1", "senders=True", "correlated=True"))
    truth = tomllib.loads((tmp_path / "truth.toml").read_text())
    assert truth["sender"][0] > 0 > max(truth["sender"][1:])
