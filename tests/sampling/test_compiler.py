"""XLA hands large sums on a CPU to a library, YNNPACK, with the arithmetic around them.

Some releases get that arithmetic wrong, and only on arrays larger than the other tests use. So a sweep
on large arrays is held against the same sweep compiled without the library.
"""

import jax
import numpy as np
import pytest

import jaxarch
from jaxarch.running.placement import in_precision
from jaxarch.sampling.kernel import STEPS
from jaxarch.sampling.sweeps import SWEEPS
from tests.sampling.geweke import CASES

WITHOUT_LIBRARY = {"xla_cpu_experimental_ynn_fusion_type": ""}


def assert_the_library_changes_nothing(model, chains, sampler="blocked"):
    with in_precision("float64"):
        init, blocked = jaxarch.kernel(model, warmup=0)
        step = jax.tree_util.Partial(STEPS[sampler], *blocked.args)
        start, keys = init(jax.random.key(0)), jax.random.split(jax.random.key(1), chains)
        states = jax.tree.map(lambda field: np.repeat(field[None], chains, axis=0), start)
        lowered = jax.jit(lambda step, *each: jax.vmap(step)(*each)).lower(step, keys, states)
        try:
            plain = lowered.compile(WITHOUT_LIBRARY)
        except jax.errors.JaxRuntimeError:
            pytest.skip("this XLA does not use YNNPACK")
        got, expected = (program(step, keys, states) for program in (lowered.compile(), plain))
    for name in got._fields:
        np.testing.assert_allclose(getattr(got, name), getattr(expected, name), 1e-6, 1e-8, err_msg=name)


def test_many_chains():
    assert_the_library_changes_nothing(CASES[0].model(), 20_000)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", SWEEPS)
@pytest.mark.parametrize("case", CASES, ids=str)
def test_many_chains_of_every_model(case, sampler):
    assert_the_library_changes_nothing(case.model(), 20_000, sampler)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"shrinkage": "lasso", "persistent": True, "shocks": "t"}], ids=str)
@pytest.mark.parametrize(("side", "periods"), [(130, 6), (2, 17_000)])
def test_large_panels(side, periods, options):
    panel = jaxarch.simulate(jaxarch.weights.lattice(side, side), periods, missing=0.01 if options else 0)
    assert_the_library_changes_nothing(jaxarch.Model(panel.returns, panel.weights, panel.exog, **options), 2)


@pytest.mark.slow
@pytest.mark.parametrize(("side", "periods"), [(130, 6), (2, 17_000)])
def test_the_marginal_sweep_on_large_panels(side, periods):
    panel = jaxarch.simulate(jaxarch.weights.lattice(side, side), periods)
    model = jaxarch.Model(panel.returns, panel.weights, panel.exog, shocks="t")
    assert_the_library_changes_nothing(model, 2, "marginal")
