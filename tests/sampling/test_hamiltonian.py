"""The move for correlated shocks and exposures, and its coordinates."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxarch
from jaxarch.model import log_posterior
from jaxarch.model.arrays import host_arrays, to_device
from jaxarch.model.rough_correlation import Estimate
from jaxarch.running.placement import in_precision
from jaxarch.sampling import coordinates, hamiltonian, joint_laplace
from jaxarch.sampling.expected import Expected
from jaxarch.sampling.kernel import STEPS, apply_moves
from jaxarch.sampling.start import blank
from jaxarch.sampling.state import parameters, with_parameters
from tests.model import correlated_reference as reference
from tests.sampling.compiled import in_current_precision, quick_jit
from tests.sampling.geweke import threshold
from tests.sampling.test_cuda_lowering import faults, for_cuda

PERIODS, UNITS, FACTORS, CHAINS, SWEEPS = 8, 4, 2, 4000, 12
WEIGHTS = np.array([[0, 0.7, 0.3, 0], [0.5, 0, 0, 0.5], [0, 1, 0, 0], [0.2, 0, 0.8, 0]])
SEEN = np.ones((PERIODS, UNITS), bool)
SEEN[2, 1] = SEEN[5, [0, 3]] = False


@pytest.fixture(scope="module")
def arrays():
    """Of a model with every part, in coordinates whose constants are arbitrary, as any must serve."""
    rng = np.random.default_rng(0)
    returns = np.where(np.vstack([SEEN[0], SEEN]), rng.normal(size=(PERIODS + 1, UNITS)), np.nan)
    prior = jaxarch.Prior(phi_var=0.05, term_var=0.05, intercept_var=0.25, intercept_scale=0.5, nu_mean=8)
    parts = {"correlated": True, "exposures": 1, "shocks": "t", "senders": True, "spans": (2,)}
    model = jaxarch.Model(returns, WEIGHTS, **parts, prior=prior)
    model.rough_correlation = Estimate(rng.normal(size=(UNITS, FACTORS)), 0.3)
    arrays = host_arrays(model)
    expected = Expected(model, arrays)
    space = expected.coordinates(expected.start(), at_mode=False)
    directions = np.linalg.qr(rng.normal(size=(len(space.centre), 3)))[0].T
    space = space._replace(directions=directions, stretches=np.array([0.5, -0.3, 0.2]))
    turns = arrays.correlated.rotations / 4  # weak, so that the prior can be drawn by rejection
    return replace(arrays, coordinates=space, correlated=arrays.correlated._replace(rotations=turns))


def test_a_point_gives_parameters_that_give_the_point(arrays):
    space = arrays.coordinates
    point = space.centre + np.random.default_rng(1).normal(size=len(space.centre)) / 3
    at = coordinates.parameters(arrays, space, point)
    np.testing.assert_allclose(coordinates.point_of(arrays, space, at), point, atol=1e-9)


def test_whitening_a_gradient_is_the_transpose_of_unwhitening(arrays):
    space, identity = arrays.coordinates, np.eye(len(arrays.coordinates.centre))
    np.testing.assert_allclose(space.whiten_gradient(identity), space.unwhiten(identity).T, atol=1e-12)


def test_the_normal_reaches_no_further_than_the_walls_of_a_flat_top(arrays):
    """The log density is −(x/8)⁴/4 along the first axis, and a standard normal's along the others."""
    size = len(arrays.coordinates.centre)
    space = arrays.coordinates._replace(directions=np.zeros((0, size)), stretches=np.zeros(0))
    surface = joint_laplace._Surface(arrays, space, None)

    def gradient(white):
        steps = surface.space._stretched(white)
        return surface.space._stretched(-np.column_stack([steps[:, 0] ** 3 / 8**4, steps[:, 1:]]))

    surface.gradient = gradient
    for _ in range(2):  # The second time starts from the first one's normal.
        surface.correct_curvature()
        sds = np.diag(surface.space._stretched(np.eye(size)))
        assert 6 < sds[0] < 11
        np.testing.assert_allclose(sds[1:], 1)


def test_the_move_and_the_search_lower_for_cuda(arrays):
    there = to_device(arrays)
    assert not faults(for_cuda(STEPS["blocked"], there, jax.random.key(0), jax.eval_shape(blank, there, 0)))
    assert not faults(for_cuda(joint_laplace.slopes, there, there.coordinates, there.coordinates.centre))


def draw_prior(rng, arrays):
    size = 30 * CHAINS
    sd = np.abs(rng.normal(size=(size, 3 + FACTORS))) * [0.5, 0.5, 0.5, *[1] * FACTORS]
    between = rng.normal(size=(size, len(arrays.unit_mean_directions)))
    own = np.tensordot(between, arrays.unit_mean_directions, 1) + sd[:, None] * rng.normal(
        size=(size, UNITS, 3 + FACTORS)
    )
    theta = rng.normal(size=(size, 6)) * np.sqrt([0.25, *[0.05] * 4, 0]) + arrays.coefficient_mean
    theta[:, -1] = rng.uniform(-1, 1, size)
    nu = stats.fisk.rvs(0.5, scale=8, size=size, random_state=rng)
    sender_sd = np.abs(rng.normal(size=(size, 1)))
    senders = sender_sd * rng.normal(size=(size, UNITS))
    turned = np.tensordot(own[..., 3:], arrays.correlated.rotations, ((1, 2), (1, 2)))
    kept = (np.abs(theta[:, 3:]).sum(axis=1) < 1) & (nu > 2.2) & (nu < 10_000)
    kept &= rng.uniform(size=size) < np.exp(-np.sum(turned**2, axis=1) / 2)
    drawn = {
        "theta": theta,
        "nu": nu,
        "spatial_error": rng.uniform(-0.99, 0.99, size),
        "between": between,
        "unit_effects": own[..., 0],
        "exposures": own[..., 1:3],
        "shock_loadings": own[..., 3:],
        "unit_var": sd[:, 0] ** 2,
        "exposure_var": sd[:, 1:3] ** 2,
        "shock_loading_var": sd[:, 3:] ** 2,
        "senders": senders - senders.mean(axis=1, keepdims=True),
        "sender_var": sender_sd**2,
    }
    assert kept.sum() >= CHAINS
    return {name: values[kept][:CHAINS] for name, values in drawn.items()}


def own_parts(arrays, at):
    """(chain, period, unit) of log h: the unit effects, the exposures' part and the senders'."""
    sent = arrays.senders.signal * at["senders"][:, None] @ WEIGHTS.T
    return at["unit_effects"][:, None] + arrays.common.white @ at["exposures"].swapaxes(1, 2) + sent


def draw_data(rng, arrays, at):
    """The spans and the exposures' paths are held fixed, as covariates are. A gap's stand-in is zero."""
    (gamma, delta, rho), nu = at["theta"].T[3:, :, None], at["nu"][:, None]
    fixed = np.tensordot(at["theta"][:, :3], arrays.design[:3], 1) + own_parts(arrays, at)
    squares, signs = np.zeros((2, CHAINS, PERIODS + 1, UNITS))
    for row, seen in enumerate(SEEN, start=1):
        root = np.linalg.cholesky(
            reference.covariance(at["shock_loadings"], at["spatial_error"], WEIGHTS, seen)
        )
        shocks = (root @ rng.normal(size=(CHAINS, seen.sum(), 1)))[..., 0] * np.sqrt(
            (nu - 2) / rng.chisquare(nu)
        )
        last = squares[:, row - 1]
        known = fixed[:, row - 1] + gamma * last + delta * last @ WEIGHTS.T
        system = np.eye(seen.sum()) - rho[..., None] * WEIGHTS[seen][:, seen]
        squares[:, row, seen] = np.linalg.solve(system, (known[:, seen] + np.log(shocks**2))[..., None])[
            ..., 0
        ]
        signs[:, row, seen] = np.sign(shocks)
    now, last = squares[:, 1:], squares[:, :-1]
    design = np.stack(
        [*(column + 0 * now for column in arrays.design[:3]), last, last @ WEIGHTS.T, now @ WEIGHTS.T], axis=1
    )
    return now, design * SEEN, signs[:, 1:]


def statistics(arrays, at, data):
    target, design, signs = data
    log_h = np.einsum("cp,cptn->ctn", at["theta"], design) + own_parts(arrays, at)
    shocks = signs * np.exp((target - log_h) / 2)
    matrices = (
        reference.covariance(at["shock_loadings"], at["spatial_error"], WEIGHTS, seen) for seen in SEEN
    )
    periods = zip(shocks.swapaxes(0, 1), SEEN, matrices, strict=True)
    found = {"density": sum(reference.log_density(e[:, seen], each, at["nu"]) for e, seen, each in periods)}
    for name, values in at.items():
        positive = name.endswith("_var") or name == "nu"
        for position, column in enumerate((np.log(values) if positive else values).reshape(CHAINS, -1).T):
            found |= {f"{name} [{position}]": column, f"{name}² [{position}]": column**2}
    return np.arcsinh(pd.DataFrame(found))


@pytest.fixture(scope="module")
def z_scores(arrays):
    """As in `geweke`: each statistic against exact draws, and its change in a sweep against 0."""

    def sweep(constants, key, data, at):
        target, design, signs = data
        own = replace(
            constants, target=target, design=design, correlated=constants.correlated._replace(signs=signs)
        )
        state = with_parameters(own, blank(own, 0), log_posterior.at_rest(own)._replace(**at))
        state = apply_moves([hamiltonian.draw], own, key, state._replace(step_size=0.15))
        moved = parameters(own, state)._asdict()
        return {name: moved[name] for name in at}, state.acceptance_rate

    compiled = quick_jit(jax.vmap(sweep, in_axes=(None, 0, 0, 0)))

    def run(constants):
        rng = np.random.default_rng(2)
        exact, at, before, after = draw_prior(rng, arrays), draw_prior(rng, arrays), 0, 0
        exact = statistics(arrays, exact, draw_data(rng, arrays, exact))
        for _ in range(SWEEPS):
            data, keys = draw_data(rng, arrays, at), rng.integers(2**32, size=(CHAINS, 2), dtype=np.uint32)
            before += statistics(arrays, at, data)[exact.columns]
            with in_precision("float32"):
                at, rates = compiled(to_device(constants), keys, *in_current_precision((data, at)))
            at = jax.tree.map(lambda leaf: np.asarray(leaf, float), at)
            after += statistics(arrays, at, data)[exact.columns]
        levels = pd.Series(stats.ttest_ind(after / SWEEPS, exact, equal_var=False).statistic, exact.columns)
        changes = after - before
        return pd.concat([levels, (changes.mean() / changes.sem()).add_prefix("change in ")]), np.mean(rates)

    return run


@pytest.mark.statistical
def test_the_move_leaves_the_posterior_invariant(arrays, z_scores):
    found, acceptance = z_scores(arrays)
    assert found.notna().all()
    assert found.abs().max() < threshold(len(found)), found.abs().nlargest()
    assert acceptance > 0.4


@pytest.mark.statistical
def test_a_move_without_the_spatial_determinant_is_caught(arrays, z_scores):
    spatial = arrays.correlated.spatial
    spatial = spatial._replace(jacobian_shares=0 * spatial.jacobian_shares)
    found, _ = z_scores(replace(arrays, correlated=arrays.correlated._replace(spatial=spatial)))
    assert found.abs().max() > threshold(len(found))


@pytest.mark.statistical
def test_a_move_in_which_the_links_of_the_senders_run_backwards_is_caught(arrays, z_scores):
    found, _ = z_scores(replace(arrays, senders=arrays.senders._replace(weights=WEIGHTS.T)))
    assert found.abs().max() > threshold(len(found))
