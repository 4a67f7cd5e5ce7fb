"""A desk's daily job: its own holdings, several levels, a history, and a backtest of the book."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import typer

import jaxarch
from jaxarch.cli import app
from jaxarch.commands.shared.amending import amending
from tests.cli.helpers import contents, run
from tests.evaluation.stand_in import use_stand_in
from tests.limited import files_limited_to
from tests.planted import noise, planted_fit, quiet_model

DAYS = pd.bdate_range("2023-01-02", periods=264, name="date")
PRICES = (np.exp(noise(264, 3, DAYS).cumsum() / 100) * [20, 400, 75]).set_axis(list("ABC"), axis=1)
RETURNS = np.log(PRICES).diff()[1:261]
CONFIG = '[data]\nfile = "prices.csv"\nprices = true\n[weights]\nkind = "correlation"\n[model]\nfactors = 0\n'


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """The working folder, with a fit that lacks the last three prices."""
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")
    (tmp_path / "resolved_config.toml").write_text(CONFIG)
    (tmp_path / "book.csv").write_text("Symbol,Shares\nA,50000\nB,-1000\n")
    model = quiet_model(RETURNS, jaxarch.weights.from_returns(RETURNS), factors=0)
    planted_fit(model, 8, intercepts=-9.2).save("posterior.nc")
    return tmp_path


def test_shares_take_the_prices_of_the_last_row_taken_in(desk):
    for flags, row in (([], 260), (["--update"], 263)):
        printed = run("forecast", desk, "--portfolio", "book.csv", *flags)
        amounts = PRICES.iloc[row] * [50_000, -1000, 0]
        assert f"gross {amounts.abs().sum():,.0f}, net {amounts.sum():,.0f}" in printed
    risk = jaxarch.load("updated.nc").forecast().portfolio(amounts).value_at_risk().iloc[0, 0]
    assert pd.read_csv("forecast.csv")["value_at_risk"].item() == pytest.approx(risk)
    assert f" {risk:,.0f} " in printed
    (desk / "resolved_config.toml").unlink()
    assert "counts shares" in run("forecast", desk, "--portfolio", "book.csv", status=1)


def test_every_level_is_kept_and_recorded(desk):
    printed = run("forecast", desk, "--risk", 0.01, "--risk=0.025,0.01", "--cumulative", "--annualize")
    assert "Warning" not in printed
    assert "value_at_risk_2.5%" in printed
    table = pd.read_csv("forecast.csv").set_index("risk_level")
    assert table["cumulative"].tolist() == [True] * 6
    for level in (0.01, 0.025):
        expected = jaxarch.load("posterior.nc").forecast().value_at_risk(level).iloc[0]
        np.testing.assert_allclose(table.loc[level, "value_at_risk"], expected)
    assert "--risk takes probabilities" in run("forecast", desk, "--risk", "high", status=1)


@pytest.mark.parametrize(("name", "command"), typer.main.get_command(app).commands.items())
def test_no_flag_of_any_command_loses_a_repeat_in_silence(name, command, capsys):
    for option in command.params:
        if option.opts[0].startswith("-") and not option.is_flag:
            words = [option.opts[0], "1", option.opts[0], "2"]
            value = command.make_context(name, words, resilient_parsing=True).params[option.name]
            is_kept = value == "1,2" or (option.multiple and len(value) == 2)
            assert is_kept != ("only the last is used" in capsys.readouterr().err), words
            assert is_kept or option.opts[0] not in ("--risk", "--horizons"), words


def update(end, *flags, status=0):
    return run("forecast", ".", "--update", "--set", f"data.end={DAYS[end].date()}", *flags, status=status)


def test_each_update_adds_to_the_history_and_a_rerun_replaces_its_own_rows(desk):
    path = desk / "forecast_history.csv"
    run("forecast", desk)
    assert not path.exists()
    update(261)
    first = path.read_text()
    update(262, "--horizon", 2)
    update(262, "--portfolio", "A=1")
    update(262)
    assert path.read_text().startswith(first)
    history = pd.read_csv(path, parse_dates=["as_of", "date"])
    assert history["as_of"].tolist() == [DAYS[261]] * 3 + [DAYS[262]] * 4
    assert history["unit"].tolist() == [*"ABC", "portfolio", *"ABC"]
    np.testing.assert_array_equal(history["value_at_risk"][4:], pd.read_csv("forecast.csv")["value_at_risk"])
    whole = path.read_text()
    update(261, "--roll-back")
    assert path.read_text() == whole


def test_a_history_that_cannot_be_written_or_read_changes_nothing(desk):
    update(261, "--horizon", 9)
    before = contents(desk)
    with files_limited_to(2000):
        assert "File too large" in update(262, status=1)
    assert contents(desk) == before
    (desk / "forecast_history.csv").write_bytes(b"\xff\x00")
    before = contents(desk)
    assert "is damaged" in update(262, status=1)
    assert contents(desk) == before


def test_a_backtest_of_the_book_writes_its_exceptions_and_can_be_repeated(desk, monkeypatch):
    use_stand_in(monkeypatch, draws=8)
    flags = "--test", 12, "--rival", "ewma", "--risk", 0.2, "--risk", 0.025
    printed = run("backtest", "--portfolio", "book.csv", "resolved_config.toml", *flags, "--out", "out")
    assert "traffic_light" in printed
    losses = -np.log(PRICES).diff()[-12:] @ (PRICES.iloc[-1] * [50_000, -1000, 0])
    scored = pd.read_csv("out/forecasts_portfolio.csv", index_col=0).loc["ewma"]
    np.testing.assert_allclose(scored["return"], -losses)
    assert {"exceptions_portfolio.png", "exceptions_portfolio.csv"} < set(contents(desk / "out"))
    assert pd.read_csv("out/exception_tests_2.5pct_portfolio.csv")["expected"][0] == pytest.approx(0.3)
    resolved = tomllib.loads((desk / "out" / "resolved_config.toml").read_text())["backtest"]
    assert (resolved["portfolio"], resolved["level"]) == (str(desk / "book.csv"), [0.2, 0.025])


@pytest.mark.parametrize(
    ("key", "words", "expected"),
    [
        ("", "--portfolio sub/study.toml", True),
        ("", "sub/study.toml --portfolio", True),
        ("", "--portfolio --test 9 sub/study.toml", True),
        ("", "--portfolio sub/study.cfg", True),
        ("", "sub/study.toml --portfolio equal", "equal"),
        ("", "sub/study.toml --portfolio A=2,C=-1", [2, 0, -1]),
        ("portfolio = true", "sub/study.toml --no-portfolio", False),
        ("portfolio = {B = 3}", "sub/study.toml", [0, 3, 0]),
        ('portfolio = "held.csv"', "sub/study.toml", [0, 0, 7]),
    ],
)
def test_the_portfolio_is_a_switch_or_takes_holdings(desk, monkeypatch, key, words, expected):
    def stop(*_, portfolio, **__):
        raise jaxarch.InputError(f"got {np.asarray(portfolio).tolist() == expected}")

    (desk / "sub").mkdir()
    (desk / "sub" / "held.csv").write_text("C,7\nA,0\n")
    for name in ("study.toml", "study.cfg"):
        (desk / "sub" / name).write_text(f"{CONFIG.replace('prices.csv', '../prices.csv')}[backtest]\n{key}")
    monkeypatch.setattr(jaxarch, "backtest", stop)
    assert "got True" in run("backtest", *words.split(), status=1)


def test_contributions_add_up_and_the_matrices_agree_with_the_portfolio(desk):
    flags = "--horizon", 2, "--cumulative", "--method", "bootstrap", "--risk", "0.05,0.025", "--covariance"
    printed = run("forecast", desk, "--portfolio", "A=2e6,C=-1e6", *flags)
    last = pd.read_csv("forecast.csv").groupby("risk_level").last()
    parts, tails = pd.read_csv("contributions.csv"), ["value_at_risk", "expected_shortfall"]
    assert parts["unit"].tolist() == [*"ACAC"]
    np.testing.assert_allclose(parts.groupby("risk_level")[tails].sum(), last[tails], rtol=1e-6)
    assert f"{parts['value_at_risk'][0]:,.0f}" in printed
    covariance, held = pd.read_csv("covariance.csv", index_col=0), np.array([2e6, 0, -1e6])
    assert covariance.index.name == str(DAYS[262].date())
    assert held @ covariance @ held == pytest.approx(last["variance"].iloc[0], rel=0.01)
    sizes = np.sqrt(np.diagonal(covariance))
    np.testing.assert_allclose(
        pd.read_csv("correlation.csv", index_col=0), covariance / np.outer(sizes, sizes)
    )


def test_a_scenario_gives_its_loss_and_the_risk_afterwards_but_leaves_no_record(desk):
    flags = "--scenario", "A=-10%", "--scenario", "B=-0.05", "--portfolio", "A=2e6,C=-1e6", "--update"
    printed = run("forecast", desk, *flags)
    fit, book = jaxarch.load("updated.nc"), {"A": 2e6, "C": -1e6}
    assert fit.model.panel.returns.index[-1] == DAYS[-1]
    assert not (desk / "forecast_history.csv").exists()
    shocked = fit.scenario({"A": -0.1, "B": -0.05})
    assert f"the portfolio loses {shocked.loss(book):,.0f}" in printed
    np.testing.assert_allclose(pd.read_csv("scenario.csv")["return"], shocked.moves)
    after = pd.read_csv("forecast.csv").iloc[0]
    assert after["value_at_risk"] == pytest.approx(
        shocked.forecast().portfolio(book).value_at_risk().iloc[0, 0]
    )
    assert after["scenario"] == "A=-10%,B=-0.05"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--scenario A", "UNIT=RETURN"),
        ("--scenario A=-0.1 --scenario A=-0.2", "names 'A' twice"),
        ("--scenario Z=-0.1", "no such unit"),
        ("--scenario A=-0.1 --date 2024-01-03", "--date needs 2 values"),
    ],
)
def test_a_doubtful_scenario_is_refused(desk, flags, message):
    assert message in run("forecast", desk, *flags.split(), status=1)


def test_a_command_that_renews_the_report_spares_one_with_a_portfolio(desk):
    run("report", desk, "--portfolio", "equal")
    page = (desk / "report.html").read_bytes()
    with amending(desk, None):
        pass
    assert (desk / "report.html").read_bytes() == page
