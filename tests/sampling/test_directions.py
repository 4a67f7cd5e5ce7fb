"""The marginal move's map and gradient, against automatic derivatives of the independent density."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from jax.scipy.special import logsumexp

from jaxarch.model.arrays import to_device
from jaxarch.running.placement import in_precision
from jaxarch.sampling import directions, marginal, tuning
from jaxarch.sampling.noise import with_noise
from jaxarch.sampling.start import blank
from tests.model.reference import Reference
from tests.sampling.compiled import in_current_precision, quick_jit
from tests.sampling.geweke import MARGINAL_CASES


@pytest.fixture(autouse=True)
def in_float64():
    with in_precision("float64"):
        yield


@pytest.fixture(params=[MARGINAL_CASES[0], pytest.param(MARGINAL_CASES[2], marks=pytest.mark.slow)], ids=str)
def setting(request):
    reference = Reference(request.param.model())
    drawn = reference.draw_prior(np.random.default_rng(0), 1)
    state, arrays = (
        in_current_precision(jax.tree.map(lambda field: field[0], drawn)),
        to_device(reference.arrays),
    )
    along = quick_jit(
        lambda: with_noise(jax.random.key(0), lambda noise: directions.draw(noise, arrays, state))
    )()
    return reference, state, along, 0.03 * np.random.default_rng(1).normal(size=directions.count(arrays))


def test_a_step_back_undoes_a_step_whose_jacobian_is_as_stated(setting):
    _, state, along, step = setting
    start, unflatten = ravel_pytree((state.loadings, state.factors))

    def paths_after(flat):
        loadings, factors = unflatten(flat)
        there, _ = along.moved(state._replace(loadings=loadings, factors=factors), step)
        return ravel_pytree((there.loadings, there.factors))[0]

    @quick_jit
    def measured():
        there, stated = along.moved(state, step)
        return along.moved(there, -step)[0], stated, jax.jacfwd(paths_after)(start)

    back, stated, jacobian = measured()
    jax.tree.map(lambda got, expected: np.testing.assert_allclose(got, expected, atol=1e-12), back, state)
    assert abs(stated) > 1e-3
    assert stated == pytest.approx(np.linalg.slogdet(jacobian)[1])


def test_the_gradient_is_that_of_the_density_with_the_indicators_summed_out(setting):
    reference, state, along, step = setting

    def height(step):
        there, log_jacobian = along.moved(state, step)
        weights, means, variances = reference.mixture(there.nu)
        errors = reference.shocks(there, reference.y(there))[..., None] - means
        joint = jnp.log(weights) - (jnp.log(variances) + errors**2 / variances) / 2
        held = jnp.take_along_axis(joint, state.indicators[..., None].astype(int), -1)
        summed_out = reference.log_joint(there) - held.sum() + logsumexp(joint, -1).sum()
        blur = jnp.sum((along.blurred - there.loadings.mean(axis=0)) ** 2) * len(there.factors) / 2**2
        of_tail = 2 * jnp.log(there.nu) if reference.model.shocks == "t" else 0
        return summed_out - blur / 2 + log_jacobian + of_tail

    got = quick_jit(lambda: along.gradient(state, *marginal._slopes(along.arrays, state)))()
    np.testing.assert_allclose(got, quick_jit(jax.grad(height))(0 * step), rtol=1e-8)


def test_the_probes_whiten_a_normal_posterior_and_learning_ends_with_warm_up():
    state = blank(to_device(Reference(MARGINAL_CASES[0].model()).arrays), warmup=1)
    size = len(state.marginal_root)
    half = np.random.default_rng(0).normal(size=(size, 2 * size))

    def curvature(state):
        return state.marginal_root.T @ half @ half.T @ state.marginal_root

    @quick_jit
    def probed(state):
        return tuning.learned(state, tuning.probe(state), curvature(state) @ tuning.probe(state))

    frozen = state._replace(warmup_left=0 * state.warmup_left)
    jax.tree.map(np.testing.assert_array_equal, probed(frozen), frozen)
    for _ in range(size):
        assert tuning.probing(state)
        state = probed(state)._replace(sweeps=state.sweeps + 1)
    assert not tuning.probing(state)
    np.testing.assert_allclose(curvature(state), np.eye(size), atol=1e-10)


@pytest.mark.parametrize("fall", [1e8, np.nan])
def test_one_wild_gradient_does_not_shrink_the_steps_for_good(fall):
    state = blank(to_device(Reference(MARGINAL_CASES[0].model()).arrays), warmup=100)
    step = jnp.ones(len(state.marginal_root))
    root = tuning.learned(state._replace(sweeps=state.sweeps + 50), step, fall * step).marginal_root
    assert 0.8 < np.linalg.svd(root, compute_uv=False).min() < 1
