"""`senders=True`, against the equation written out with a column for each sender."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import jaxarch
from jaxarch.config.files import load_config
from jaxarch.errors import InputError
from jaxarch.evaluation import joint_densities
from jaxarch.model import log_posterior
from jaxarch.model.arrays import host_arrays, to_device
from jaxarch.running.placement import in_precision
from jaxarch.sampling import coordinates
from jaxarch.sampling.expected import Expected
from tests.invented import altered, invented_fit
from tests.planted import directed, noise, planted_fit, quiet_model
from tests.sampling.compiled import quick_jit
from tests.sending import passed_on
from tests.worlds import lattice, world

STRENGTHS = np.array([0.4, -0.1, 0.0, -0.5, 0.2])
WEIGHTS = {0: directed(seed=1), 20: directed(seed=2)}
BY_ROW = [each / each.sum(axis=1, keepdims=True) for each in WEIGHTS.values()]


def sending(returns=None, weights=WEIGHTS, **options):
    options = {"senders": True, "spans": (3, 9), "robust": False} | options
    return quiet_model(noise() if returns is None else returns, weights, **options)


def signal(returns, fitted_rows=30):
    """S for each row after the first, and for the one after the last."""
    squares = returns.to_numpy() ** 2
    typical = average = np.nanmean(squares[:fitted_rows], axis=0)
    found = []
    for row in squares:
        average = np.where(np.isnan(row), average, (average + row) / 2)
        found.append(np.log(average + typical / 1000))
    return found - np.mean(found[: fitted_rows - 1], axis=0)


def sent(returns, strengths=STRENGTHS):
    return np.array([BY_ROW[row >= 20] * values @ strengths for row, values in enumerate(signal(returns), 1)])


def with_a_gap():
    returns = noise()
    returns.iloc[7, 0] = np.nan
    return returns


def test_it_sets_what_it_needs_unless_the_caller_refused_that():
    model = quiet_model(with_a_gap(), directed(), senders=True)
    assert (model.spans, model.robust, model.factors, model.gaps) == ((3,), True, 0, "skip")
    assert any("spans=(3,) and robust=True" in note for note in model.panel.notes)
    assert not sending().robust
    assert not model.without_network().senders
    flags = [("data.dataset", "income"), ("model.senders", True)]
    assert load_config(None, flags).model.arguments() == {"senders": True}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spans": ()}, "shortest span, and there is none"),
        ({"factors": 1}, "`senders` cannot have latent factors"),
        ({"sampler": "paper"}, "no step for .* senders"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        jaxarch.fit(noise(), directed(), senders=True, **options)


def test_log_h_forecasts_and_updates_follow_the_strengths(tmp_path):
    planted_fit(sending(with_a_gap()), sender=STRENGTHS).save(tmp_path / "fit.nc")
    fit, later = jaxarch.load(tmp_path / "fit.nc"), noise(2, index=[30, 31], seed=1)
    expected = sent(pd.concat([with_a_gap(), later]))
    np.testing.assert_allclose(fit.log_volatility(), expected[:29], atol=1e-12)
    np.testing.assert_allclose(fit.update(later).log_volatility(), expected[:31], atol=1e-12)
    forecast = fit.update(later).forecast(1)
    np.testing.assert_allclose(forecast.variance, np.exp(expected[-1:]), rtol=1e-6)
    np.testing.assert_allclose(forecast.value_at_risk(0.05), 1.645 * np.exp(expected[-1:] / 2), rtol=1e-3)
    np.testing.assert_allclose(fit.forecast(2).variance[:1], np.exp(expected[29:30]), rtol=1e-5)


def test_the_density_of_correlated_shocks_follows_them():
    """Where R is the identity, it is that of independent log-squared normals."""
    model = sending(weights="equal", correlated=True)
    loadings = {"shock_loadings": np.zeros((4, *model.rough_correlation.loadings.shape))}
    draws = replace(planted_fit(sending(), sender=STRENGTHS)._draws, correlation=loadings)
    shocks = model.log_squares[1:] - (signal(noise())[:29] * STRENGTHS) @ (1 - np.eye(5)) / 4
    expected = np.sum(stats.chi2(1).logpdf(np.exp(shocks)) + shocks, axis=1)
    np.testing.assert_allclose(joint_densities.by_period(model, draws)[:, 0], expected, rtol=1e-5)


def test_the_simulator_follows_them_too():
    """Its S is centred on a pilot run, which moves each intercept by a constant."""
    coefficients = {"sender": STRENGTHS, "span_own": 0, "span_network": 0}
    options = {"rho": 0, "gamma": 0, "delta": 0, "beta": (), "spans": (3,), "coefficients": coefficients}
    panel = jaxarch.simulate(WEIGHTS, 29, senders=True, **options)
    # The span forgets where it started by a half in each row.
    difference = (panel.log_volatility.to_numpy() - sent(panel.returns)[:29])[19:]
    np.testing.assert_allclose(difference - difference[0], 0, atol=1e-3)
    with pytest.raises(InputError, match="sum to zero"):
        jaxarch.simulate(WEIGHTS, senders=True, coefficients={"sender": 1.0})


@pytest.mark.parametrize("weights", [WEIGHTS, "equal"], ids=["changing", "equal"])
def test_effects_and_the_total_persistence_scale_each_senders_column(weights):
    fit = planted_fit(sending(weights=weights), sender=STRENGTHS, gamma=0.3, delta=0.2)
    network = fit.model.panel.networks[-1].toarray()
    total = 0.3 * np.eye(5) + network * (0.2 + STRENGTHS / 1.001)
    inverse, spillovers = np.linalg.inv(np.eye(5) - total), fit.spillovers()
    net = spillovers.by_unit()["net", "median"]
    np.testing.assert_allclose(net, inverse.sum(axis=0) - inverse.sum(axis=1), atol=1e-4)
    persistence = fit.idata["posterior"]["total_persistence"]
    np.testing.assert_allclose(persistence, np.linalg.eigvals(total).real.max(), atol=1e-4)
    step = 0.3 * np.eye(5)[3] + network[:, 3] * (0.2 + STRENGTHS[3] / 2.002)
    np.testing.assert_allclose(spillovers.response(3, 1).median.iloc[1], step, atol=1e-4)
    assert "note" not in spillovers.by_unit().attrs


def test_without_them_the_table_by_unit_says_that_it_restates_the_weights():
    fit = planted_fit(quiet_model(noise(), directed(), factors=0), delta=0.2)
    assert "restates the weights" in repr(fit.spillovers().by_unit())
    with pytest.raises(InputError, match="senders=True"):
        fit.senders()


@pytest.mark.parametrize(("size", "stronger", "weaker"), [(2.2, [], []), (3.0, [1], [4])])
def test_a_unit_stands_out_only_beyond_a_band_for_all(size, stronger, weaker):
    """For five independent units that band is 2.57 standard deviations wide."""
    fit = invented_fit(sending())
    draws = fit._run.draws["sender"] + 0.02 * size * np.array([0, 1, 0, 0, -1])
    table = altered(fit, "draws", sender=draws).senders()
    assert table.loc[1, "lower"] > 0 > table.loc[4, "upper"]
    assert (table.attrs["stronger"], table.attrs["weaker"]) == (stronger, weaker)
    assert ("nobody stands out" in repr(table)) == (not stronger)
    assert ("Without exposures" in table.attrs["note"]) == bool(stronger)


@pytest.mark.statistical
def test_the_samplers_density_is_the_models_with_the_jacobian_of_its_coordinates():
    model = sending(with_a_gap())
    arrays, contrasts = host_arrays(model, pad=True), linalg.helmert(5)
    space = (expected := Expected(model, arrays)).coordinates(expected.start(), False)
    place = coordinates.split(arrays, np.arange(len(space.centre))).senders

    @quick_jit
    def views(arrays, space, point):
        def natural(part):
            at = coordinates.parameters(arrays, space, point.at[place].set(part))
            return jax.numpy.append(contrasts @ at.senders, at.sender_var**0.5)

        at = coordinates.parameters(arrays, space, point)
        part = log_posterior.shocks(arrays, at._replace(senders=0 * at.senders)) - log_posterior.shocks(
            arrays, at
        )
        back = coordinates.point_of(arrays, space, at)
        return at, part, back, coordinates.log_prior(arrays, space, point), jax.jacfwd(natural)(point[place])

    constants = []
    for change in np.random.default_rng(0).normal(size=(3, 5)):
        point = space.centre.copy()
        point[place] += change
        with in_precision("float64"):
            at, part, back, prior, slopes = jax.tree.map(
                np.asarray, views(*to_device((arrays, space, point)))
            )
        np.testing.assert_allclose(part[:29], sent(with_a_gap(), at.senders)[:29], atol=1e-12)
        np.testing.assert_allclose([*back, at.senders.sum()], [*point, 0], atol=1e-9)
        sd = at.sender_var[0] ** 0.5
        reference = stats.norm(0, sd).logpdf(contrasts @ at.senders).sum() + stats.halfnorm.logpdf(sd)
        constants.append(prior - reference - np.linalg.slogdet(slopes)[1])
    assert np.ptp(constants) < 1e-9


def fitted(returns, sampler="laplace", **options):
    return jaxarch.fit(returns, "equal", senders=True, sampler=sampler, progress=False, **options)


def planted(seed):
    return passed_on(0.2 * (1 - np.eye(16)) * (np.arange(16) == 5), seed)


@pytest.mark.statistical
@pytest.mark.filterwarnings("ignore::jaxarch.errors.JaxarchWarning")
def test_a_planted_sender_is_found_and_none_where_returns_are_only_correlated():
    fit = fitted(planted(0))
    assert fit.senders().attrs["stronger"] == [5]
    assert fit.spillovers().by_unit()["net", "median"].idxmax() == 5
    null = fitted(world("market", 0, (4, 4), 2500)[0])
    assert "nobody stands out" in null.senders().attrs["note"]
    # Under equal weights the senders' columns are common to all receivers, whose shocks are correlated.
    raw, robust = (fit.idata[group]["sender"].values for group in ("posterior", "robust_posterior"))
    assert np.median(robust.std(axis=(0, 1)) / raw.std(axis=(0, 1))) > 1.2
    np.testing.assert_allclose(robust.sum(axis=-1), 0, atol=1e-4)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.filterwarnings("ignore::jaxarch.errors.JaxarchWarning")
@pytest.mark.parametrize("options", [{}, {"preset": "spillover"}], ids=["alone", "preset"])
def test_the_chains_agree_with_the_laplace_fit(options):
    returns = passed_on(0.3 * (1 - np.eye(9)) * (np.arange(9) == 4), 0, (3, 3), 1000)
    laplace, chains = (
        jaxarch.fit(
            returns, lattice(3, 3)[0], senders=True, sampler=name, progress=False, **options
        ).senders()
        for name in ("laplace", "blocked")
    )
    assert ((laplace - chains).abs().max(axis=1) < 0.15 * (chains["upper"] - chains["lower"])).all()


@pytest.mark.statistical
@pytest.mark.filterwarnings("ignore::jaxarch.errors.JaxarchWarning")
def test_a_step_toward_the_mean_that_overshoots_is_shortened():
    """On this panel the full step takes the senders' variance to where float32 underflows."""
    returns, weights, _ = world("regional", 7, (4, 4), 2500)
    fit = jaxarch.fit(returns, weights, preset="spillover", senders=True, sampler="laplace", progress=False)
    assert 0.001 < fit.summary(cells=False).loc["sender_sd", "median"] < 0.2


@pytest.mark.statistical
@pytest.mark.filterwarnings("ignore::jaxarch.errors.JaxarchWarning")
def test_with_the_preset_the_units_that_feel_a_shared_volatility_most_are_no_senders():
    """Without a common response to the components, someone stood out in four panels of five."""
    tables = [
        fitted(world("regional", seed, (4, 4), 2500)[0], preset="spillover").senders() for seed in range(5)
    ]
    assert sum("nobody" not in table.attrs["note"] for table in tables) <= 1
    assert fitted(planted(0), preset="spillover").senders().attrs["stronger"] == [5]
