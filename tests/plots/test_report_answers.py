"""A preset's report opens with the answer to its question."""

import numpy as np
import pandas as pd
import pytest

import jaxarch
from jaxarch.dynamics.forecaster import Sizes
from jaxarch.evaluation.placebo_result import Placebo
from jaxarch.evaluation.refits import Refits
from jaxarch.posterior.channels import SMALL_RHO, by_control
from jaxarch.report import figures, findings, spillover, tables
from jaxarch.report.verdict import _cure_for_clusters, verdict
from tests.invented import invented_fit
from tests.planted import noise, planted_fit, quiet_model
from tests.plots.test_report import Page

RETURNS, LATTICE = noise(300, 25), jaxarch.weights.lattice(5, 5)
BOOK = {unit: 1000.0 * (unit - 3) for unit in range(25)}
NOTHING, SOME, TINY, NEGATIVE = (0.0, -0.1, 0.1), (0.2, 0.1, 0.3), (0.02, 0.01, 0.03), (-0.2, -0.3, -0.1)


def channels(**bands):
    bands = {"simultaneous": NOTHING, "own": SOME, "network": NOTHING, "market": SOME} | bands
    return pd.DataFrame(bands, ["median", "lower", "upper"]).T


def answer(model, table, p_value=None):
    fit = invented_fit(model, draws=4, keep=4)
    fit.channels = lambda: table
    if p_value:
        null = pd.DataFrame({"dic": np.arange(1.0, 100)})
        fit._refits.placebos["network"] = Placebo("network", pd.Series({"dic": 100 * p_value - 0.5}), null)
    return spillover.answer(fit)


@pytest.fixture(scope="module")
def controlled():
    return jaxarch.Model(RETURNS, LATTICE, preset="spillover")


@pytest.fixture(scope="module")
def forecaster():
    model = jaxarch.Model(RETURNS, LATTICE, preset="forecast")
    return planted_fit(model, draws=40, nu=8.0, intercepts=0.0, gamma=-0.01, span_own=0.1)


@pytest.fixture
def page(tmp_path, monkeypatch):
    # These are slow, and no answer depends on them.
    monkeypatch.setattr("jaxarch.posterior.robust.too_narrow", lambda *_: [])
    monkeypatch.setattr("jaxarch.report.analyses._MOST_CELLS_TO_CHECK", 0)
    monkeypatch.setattr("jaxarch.report.analyses._MOST_UNITS_FOR_FORECAST", 0)
    monkeypatch.setattr("jaxarch.dynamics.forecaster.USUAL_SIZES", Sizes(400, 1000))
    monkeypatch.setattr(figures, "_plan", lambda *_: [])
    monkeypatch.setattr(figures, "_rendered", lambda *_, **__: (900, ""))

    def written(fit, grade="good", **options):
        monkeypatch.setattr("jaxarch.report.page.verdict", lambda *both: verdict(*both)._replace(grade=grade))
        fit.report(tmp_path / "report.html", **options)
        return Page((tmp_path / "report.html").read_text(encoding="utf-8")).sections

    return written


@pytest.mark.parametrize(
    ("bands", "headline"),
    [
        ({}, "No clear evidence of it"),
        ({"simultaneous": TINY}, "No clear evidence of it"),
        ({"network": NEGATIVE}, "No clear evidence of it"),
        ({"network": SOME}, "Yes, with a lag"),
        ({"simultaneous": SOME, "trade": SOME}, "Yes, within the period and with a lag along “trade”"),
    ],
)
def test_only_a_positive_effect_along_a_network_is_spillover(controlled, bands, headline):
    assert answer(controlled, channels(**bands)).headline == headline


def test_a_yes_needs_the_controls_an_unbiased_rho_and_any_placebo(controlled):
    table = channels(simultaneous=SOME)
    assert answer(controlled, table, p_value=0.01).headline.startswith("Yes")
    assert "placebo" in answer(controlled, table, p_value=0.5).headline
    lacking = answer(jaxarch.Model(RETURNS, LATTICE, preset="spillover", correlated=False), table)
    assert "lacks a control" in lacking.headline
    assert "does not allow for correlated returns" in lacking.remarks[1]
    table.attrs = {"warning": "A warning.", "note": SMALL_RHO}
    warned = answer(controlled, table)
    assert warned.headline.startswith("No")
    assert warned.remarks[-2:] == ["A warning.", SMALL_RHO]


def test_a_dense_network_stands_for_the_market():
    dense = quiet_model(RETURNS, "equal", preset="spillover")
    assert "too dense" in answer(dense, channels(network=SOME).loc[["own", "network"]]).headline


def test_correlated_shocks_are_not_called_independent():
    fit = invented_fit(jaxarch.Model(RETURNS, LATTICE, correlated=True, factors=0), draws=4, keep=4)
    assert "independent" not in tables.intervals(fit)


def test_the_spillover_report_opens_with_the_channels_and_the_controls(page, monkeypatch):
    monkeypatch.setattr("jaxarch.report.analyses._MOST_UNITS_FOR_SPILLOVERS", 0)
    off = {"correlated": False, "exposures": 0, "robust": False}
    fit = planted_fit(
        jaxarch.Model(RETURNS[:60], LATTICE, preset="spillover", **off), draws=40, nu=8.0, intercepts=0.0
    )
    steps = by_control(pd.concat({"paper": channels(network=SOME), "market": channels()}), "A note.")
    sections = page(jaxarch.Fit(fit.model, fit._run, Refits(sensitivity=steps)))
    assert list(sections)[:4] == ["answer", "sensitivity", "verdict", "adequacy"]
    assert tables.estimate(*fit.channels().loc["network"]) in sections["answer"]
    assert f"{tables.estimate(*SOME)} in the paper's model" in sections["sensitivity"]
    assert "δ" not in sections["findings"]
    assert "built to measure spillover" in sections["risk"]


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"factors": 0}, "`spans`, persistent factors or longer"),
        ({"correlated": True}, "`spans` or longer"),
        ({"preset": "spillover"}, "Other `spans` or `leverage=True` may"),
    ],
)
def test_clusters_left_in_the_residuals_get_a_cure_that_the_model_can_take(options, cure):
    assert _cure_for_clusters(jaxarch.Model(RETURNS[:60], LATTICE, **options)).startswith(cure)


def test_controls_that_leave_no_room_for_rho_are_still_put_in_words():
    steps = by_control(pd.concat({"paper": channels(), "market": channels().drop("simultaneous")}), "")
    ((_, words),) = findings.controlled(steps)
    assert words.startswith("The lagged network effect")


def test_the_risk_report_opens_with_the_portfolio(forecaster, page):
    sections = page(forecaster, portfolio=BOOK, horizon=3)
    assert list(sections)[:3] == ["portfolio", "risk", "verdict"]
    book = forecaster.forecast(3).portfolio(BOOK).cumulative()
    loss = f"{book.value_at_risk(0.01).iloc[-1, 0]:,.0f}"
    assert f"A 1% value at risk of {loss} over 3 periods" in sections["portfolio"]
    assert f"Total {sum(BOOK.values()):,.0f} {loss} 100.0%" in sections["portfolio"]
    for unit, part in book.contributions(0.01)["value_at_risk"].drop(3).items():
        assert f" {unit} {BOOK[unit]:,.0f} {part:,.0f} ".replace("-", "−") in sections["portfolio"]
    for loss in forecaster.forecast().value_at_risk(0.01).iloc[0]:
        assert f" {loss:.3f} " in sections["risk"]


def test_the_risk_report_claims_no_spillover_and_a_bad_run_comes_first(forecaster, page):
    sections = page(forecaster, grade="bad")
    assert list(sections)[:4] == ["verdict", "adequacy", "risk", "findings"]
    assert "placebos" not in sections
    assert "Clustering Volatility clusters" in sections["findings"]
    assert "a period earlier" not in sections["findings"]
    assert "permanent shock" not in sections["findings"]
    assert "not for inference" in sections["estimates"]


def test_a_bad_book_is_refused_before_the_work(forecaster, page):
    with pytest.raises(jaxarch.InputError, match="no such unit"):
        page(forecaster, portfolio={"ZZZ": 1})
    with pytest.raises(jaxarch.InputError, match="Give `portfolio` too"):
        page(forecaster, horizon=10)
