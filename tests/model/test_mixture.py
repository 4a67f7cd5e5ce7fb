import numpy as np
import pytest
from scipy import integrate, special, stats

from jaxarch.model import mixture
from jaxarch.sampling.placement import in_precision

GRID = np.linspace(-60, 6, 6601)
EXACT = stats.chi2(1).logpdf(np.exp(GRID)) + GRID


def summed(x):
    terms = stats.norm.logpdf(x[:, None], mixture.MEANS, np.sqrt(mixture.VARIANCES))
    return special.logsumexp(terms, b=mixture.WEIGHTS, axis=1)


def expectation(values, log_density=EXACT):
    return integrate.trapezoid(values * np.exp(log_density), GRID)


def test_the_exact_density_and_its_constants():
    with in_precision("float64"):
        np.testing.assert_allclose(mixture.exact_log_density(GRID), EXACT, atol=1e-10)
    assert expectation(GRID) == pytest.approx(mixture.SHOCK_MEAN)
    assert expectation((GRID - mixture.SHOCK_MEAN) ** 2) == pytest.approx(mixture.SHOCK_VARIANCE)
    assert expectation(np.gradient(EXACT, GRID) ** 2) == pytest.approx(mixture.SHOCK_INFORMATION, rel=1e-3)


def test_the_mixture_is_close_to_log_chi_squared():
    approximate = summed(GRID)
    assert mixture.WEIGHTS.sum() == pytest.approx(1)
    assert np.abs(np.exp(approximate) - np.exp(EXACT)).max() < 1e-3
    assert 0 < expectation(EXACT - approximate) < 1e-4
    assert expectation(GRID, approximate) == pytest.approx(mixture.SHOCK_MEAN, abs=1e-3)
    variance = expectation((GRID - mixture.SHOCK_MEAN) ** 2, approximate)
    assert variance == pytest.approx(mixture.SHOCK_VARIANCE, rel=1e-3)


@pytest.mark.parametrize(("precision", "tolerance"), [("float32", 1e-5), ("float64", 1e-12)])
def test_log_density_holds_far_into_both_tails(precision, tolerance):
    shocks = np.linspace(-300, 300, 6001).astype(precision)
    with in_precision(precision):
        np.testing.assert_allclose(mixture.log_density(shocks), summed(shocks.astype(float)), rtol=tolerance)
