import numpy as np
import pytest
from matplotlib.patches import FancyArrowPatch

from jaxarch import plots
from jaxarch.dynamics import spillover_table
from jaxarch.errors import InputError, StabilityWarning
from jaxarch.plots.shared.canvas import Sheet
from tests.invented import invented_fit
from tests.planted import directed, everything_fit, noise, planted_fit, quiet_model


def hub_fit(names="ABCDE"):
    """All listen to the first unit alone, and it listens to the second."""
    star = np.zeros((5, 5))
    star[1:, 0] = star[0, 1] = 1
    model = quiet_model(noise().set_axis(list(names), axis=1), star, factors=0)
    return planted_fit(model, gamma=0.2, delta=[[0.1], [0.2], [0.2], [0.3]])


def test_rows_receive_and_nothing_is_divided():
    table = hub_fit().spillovers().table(1)
    expected = np.zeros((7, 6))
    expected[:5, :5] = 1.2 * np.eye(5)
    expected[1:5, 0] = expected[0, 1] = expected[:5, 5] = 0.2
    expected[5:] = [[0.8, 0.2, 0, 0, 0, 1.0], [0.6, 0, -0.2, -0.2, -0.2, np.nan]]
    np.testing.assert_allclose(table, expected, atol=1e-12)
    assert (list(table.index), list(table.columns)) == ([*"ABCDE", "to", "net"], [*"ABCDE", "from"])
    assert "restates the weights" in repr(table)


def test_a_column_is_the_summed_response_to_its_unit(monkeypatch):
    monkeypatch.setattr(spillover_table, "_CELLS_A_BLOCK", 75)
    fit = everything_fit()
    found = spillover_table.effects(fit.model, fit.spillovers()._weights, fit._draws, 4)
    for draw in range(4):
        same = {name: values[draw] for name, values in fit._draws.coefficients.items()}
        response = planted_fit(fit.model, **same | {"rho": same["rho"][0]}).spillovers().response(2, 4)
        np.testing.assert_allclose(found[draw, :, 2], response.median.sum(), atol=1e-10)


@pytest.mark.parametrize("senders", [False, True])
def test_the_long_run_is_the_limit_and_has_the_margins_of_by_unit(senders):
    model = quiet_model(noise(80), directed(), factors=0, spans=(3,), senders=senders, robust=False)
    spillovers = invented_fit(model, draws=10).spillovers(level=0.8)
    table, by_unit, net = spillovers.table(), spillovers.by_unit(), spillovers.table(pairwise=True)
    np.testing.assert_allclose(spillovers.table(120), table, atol=1e-5)  # It stops once a step is tiny.
    for bound in ("lower", "upper"):
        bounds = getattr(table, bound)
        margins = [bounds["from"].iloc[:5], bounds.loc["to"].iloc[:5], bounds.loc["net"].iloc[:5]]
        expected = [by_unit[name][bound] for name in ("receives", "transmits", "net")]
        np.testing.assert_allclose(margins, expected, atol=1e-7)
    np.testing.assert_allclose(net.sum(), table.loc["net"].iloc[:5])
    np.testing.assert_allclose(net.lower, -net.upper.T, atol=1e-12)
    assert ((net.lower <= net) & (net <= net.upper)).all(axis=None)
    assert ("restates" in table.attrs["note"]) != senders


def test_a_finite_horizon_needs_no_long_run():
    model = quiet_model(noise(80), directed(), factors=0, spans=(3,))
    with pytest.warns(StabilityWarning, match="`table`"):
        spillovers = planted_fit(model, gamma=0.1, span_own=4, span_network=4).spillovers()
    assert 0 < spillovers.table(2).loc["to", "from"] < spillovers.table(5).loc["to", "from"] < np.inf
    with pytest.raises(InputError, match=r"no long run.*table\(10\)"):
        spillovers.table()
    with pytest.raises(InputError, match="Shorten the horizon"):
        spillovers.table(12)
    with pytest.raises(InputError, match="Shorten the horizon"):
        spillovers.response(0, 12)


def test_bad_requests_are_refused(monkeypatch):
    with pytest.raises(InputError, match="horizon"):
        hub_fit().spillovers().table(-1)
    with pytest.raises(InputError, match="unit 'net'"):
        hub_fit([*"ABCD", "net"]).spillovers().table()
    with pytest.raises(InputError, match="just as"):
        plots.spillover_table(hub_fit().spillovers().table().round(2))
    monkeypatch.setattr(spillover_table, "_MOST_UNITS", 4)
    with pytest.raises(InputError, match="at most 4 units"):
        hub_fit().spillovers().table()


def test_latex_has_intervals_and_keeps_labels_as_text(tmp_path):
    table = hub_fit(["S&P", *"BCDE"]).spillovers().table(1)
    text = table.to_latex(tmp_path / "table.tex", digits=2)
    assert r"S\&P & 1.20 & 0.20 & 0.00 & 0.00 & 0.00 & 0.20 \\" + "\n & (1.20, 1.20) & (0.11, 0.29)" in text
    assert "\\midrule\nto & 0.80" in text
    assert r"net & 0.60 & 0.00 & $-$0.20 & $-$0.20 & $-$0.20 &  \\" in text
    assert (tmp_path / "table.tex").read_text(encoding="utf-8") == text
    assert "(1.2" not in table.to_latex(intervals=False)


def test_the_figures_run_from_sender_to_receiver():
    spillovers = hub_fit().spillovers()
    (image,) = plots.spillover_table(spillovers.table(1), into=Sheet()).axes[0].images
    np.testing.assert_allclose(image.get_array()[1:, 0], 0.2)
    for pairwise, from_hub, to_hub in ((False, 4, 1), (True, 3, 0)):
        (ax,) = plots.spillover_graph(spillovers.table(1, pairwise=pairwise), into=Sheet()).axes
        ends = np.array([arrow._posA_posB for arrow in ax.patches if isinstance(arrow, FancyArrowPatch)])
        assert ax.texts[0].get_text() == "A"  # at the top
        assert np.isclose(ends, (0, 1)).all(axis=2).sum(axis=0).tolist() == [from_hub, to_hub]
