"""Files that released versions wrote. They are never written again, and must keep giving the same results."""

import gzip
import json

import numpy as np
import pytest

import jaxarch
from tests.storage import released, released_preset, released_spillover

pytestmark = pytest.mark.filterwarnings("ignore::jaxarch.errors.JaxarchWarning")
EXPECTED = {
    number: json.loads((released.FIXTURES / f"format-{number}.json").read_text()) for number in (1, 2, 3)
}
LONG = 6000


@pytest.fixture
def unpack(tmp_path):
    def unpacked(name, number=1):
        path = tmp_path / f"{name}.nc"
        path.write_bytes(gzip.decompress((released.FIXTURES / f"format-{number}-{name}.nc.gz").read_bytes()))
        return path

    return unpacked


def assert_as_released(fit, name, number=1):
    for result, values in released.results(fit).items():
        np.testing.assert_allclose(
            values, EXPECTED[number][name][result], rtol=1e-5, atol=1e-6, err_msg=result
        )


def assert_reports(fit, folder):
    fit.report(folder / "report.html")
    assert "γ" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["everything", "paper", "updated"])
def test_a_fit_gives_its_released_results_also_once_saved_again(name, unpack, tmp_path):
    fit = jaxarch.load(unpack(name))
    assert_as_released(fit, name)
    assert_reports(fit, tmp_path)
    fit.save(tmp_path / "again.nc")
    assert_as_released(jaxarch.load(tmp_path / "again.nc"), name)


@pytest.mark.parametrize(
    ("name", "number"),
    [(name, number) for number in (2, 3) for name in EXPECTED[number] if "DIC" not in name],
)
def test_a_fit_of_a_later_format_gives_its_released_results(name, number, unpack):
    assert_as_released(jaxarch.load(unpack(name, number)), name, number)


@pytest.mark.parametrize("name", ["everything", "paper"])
def test_a_fit_gives_its_released_criteria(name, unpack):
    fit = jaxarch.load(unpack(name))
    assert [fit.dic(), fit.dic("paper")] == pytest.approx(EXPECTED[1][f"{name}, DIC"], rel=1e-5)


@pytest.mark.parametrize(
    ("name", "options"), [("everything", released.EVERYTHING), ("paper", released.PAPER)]
)
def test_a_fit_keeps_its_draws_and_extends_on_the_same_posterior(name, options, unpack):
    """A later release may use the random numbers differently, so the new draws agree only in law."""
    fit = jaxarch.load(unpack(name))
    extended = fit.extend(LONG, progress=False)
    for parameter, draws in fit._run.draws.items():
        np.testing.assert_array_equal(extended._run.draws[parameter][:, : released.DRAWS], draws)
    went_on, afresh = (
        each.summary(cells=False) for each in (extended, released.run(options, draws=LONG, seed=4))
    )
    spread = (afresh["97.5%"] - afresh["2.5%"]) / 4
    # The standard error of a median is 1.25 times that of a mean.
    error = 1.25 * spread * np.sqrt(1 / went_on["ess_bulk"] + 1 / afresh["ess_bulk"])
    assert (error < spread / 4).all(), "the comparison must be sharp"
    assert ((went_on["median"] - afresh["median"]).abs() < 4 * error).all()


def test_a_fit_updates_as_it_did_when_released(unpack):
    assert_as_released(released.updated(jaxarch.load(unpack("everything"))), "updated")


def test_an_updated_fit_remembers_which_rows_were_fitted(unpack):
    with pytest.raises(jaxarch.InputError, match="later rows"):
        jaxarch.load(unpack("updated")).extend(1)


@pytest.mark.parametrize("number", EXPECTED)
def test_a_checkpoint_from_warm_up_extends_and_resumes(number, unpack, tmp_path):
    stopped = jaxarch.load(unpack("warm-up", number))
    assert stopped.draws == 0
    extended = stopped.extend(released.DRAWS)
    assert_reports(extended, tmp_path)
    resumed = released.run(released.EVERYTHING, draws=released.DRAWS, checkpoint=unpack("warm-up", number))
    assert resumed.timing["compile"] > stopped.timing["compile"], "it must go on, and not start afresh"
    assert resumed.draws == released.DRAWS
    # One reads the weights as they were normalised then, and the other normalises them afresh. The 50
    # sweeps left of warm-up magnify that rounding, though to far less than the draws' spread of 0.1.
    np.testing.assert_allclose(resumed._run.draws["rho"], extended._run.draws["rho"], atol=0.005)


@pytest.mark.parametrize("name", ["preset", "preset-gaps"])
def test_the_preset_gives_its_released_bootstrap_forecasts(name, unpack):
    expected = json.loads((released.FIXTURES / "format-2-preset.json").read_text())[name]
    for result, values in released_preset.results(jaxarch.load(unpack(name, 2))).items():
        np.testing.assert_allclose(values, expected[result], rtol=1e-4, atol=1e-6, err_msg=result)


@pytest.mark.statistical
def test_the_marginal_move_goes_on_from_a_released_fit_and_from_its_warm_up(unpack):
    extended = jaxarch.load(unpack("preset", 2)).extend(1000, progress=False)
    resumed = released_preset.run(draws=1000, checkpoint=unpack("preset-warm-up", 2))
    for fit in (extended, resumed):
        assert fit._run.marginal
        assert fit._run.stats["acceptance_rate"].mean() > 0.8
    first, second = extended.summary(cells=False), resumed.summary(cells=False)
    error = (
        1.25 * (first["97.5%"] - first["2.5%"]) / 4 * np.sqrt(1 / first["ess_bulk"] + 1 / second["ess_bulk"])
    )
    assert ((first["median"] - second["median"]).abs() < 4 * error).all()


def test_a_preset_s_checkpoint_that_drew_its_gaps_is_taken_up_as_it_was(unpack):
    path = unpack("preset-gaps", 2)
    resumed = released_preset.run(gaps=True, draws=released_preset.DRAWS, checkpoint=path)
    assert resumed._run.paths["imputed"].size
    assert resumed.summary().equals(jaxarch.load(path).summary())
    with pytest.raises(jaxarch.InputError, match="gaps=None, not 'skip'"):
        jaxarch.fit(*released_preset.inputs(gaps=True), preset="forecast", gaps="skip", checkpoint=path)


@pytest.mark.parametrize("name", ["spillover", "spillover-laplace"])
def test_the_spillover_preset_gives_its_released_results(name, unpack):
    expected = json.loads((released.FIXTURES / "format-3-spillover.json").read_text())[name]
    found = released_spillover.results(jaxarch.load(unpack(name, 3)))
    assert found.keys() == expected.keys()
    for result, values in found.items():
        np.testing.assert_allclose(values, expected[result], rtol=1e-4, atol=1e-5, err_msg=result)


@pytest.mark.statistical
def test_the_hamiltonian_move_goes_on_from_a_released_fit(unpack):
    extended = jaxarch.load(unpack("spillover", 3)).extend(1000, progress=False)
    fits = extended, released_spillover.run(draws=1000, seed=4)
    first, second = (fit.summary(cells=False) for fit in fits)
    error = (
        1.25 * (first["97.5%"] - first["2.5%"]) / 4 * np.sqrt(1 / first["ess_bulk"] + 1 / second["ess_bulk"])
    )
    assert extended._run.stats["acceptance_rate"].mean() > 0.5
    assert ((first["median"] - second["median"]).abs() < 4 * error).all()
