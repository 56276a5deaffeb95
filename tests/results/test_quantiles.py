"""The kernel's quantiles, against SciPy's and against closed forms."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from vc._results.quantiles import f_lower, f_upper, normal_upper

ALPHAS = [5e-17, 1e-9, 1e-4, 0.005, 0.025, 0.16, 0.4, 0.4999, 0.5, 0.9]
RNG = np.random.default_rng(0)
DF = np.concatenate([[0.5, 1, 2, 3, 4, 39, 40, 41], np.exp(RNG.uniform(0, 12, 40))])


@pytest.mark.parametrize("alpha", ALPHAS)
def test_f_has_the_tail_that_was_asked_for(alpha):
    q, r = DF[:, None], DF
    upper, lower = f_upper(q, r, alpha), f_lower(q, r, alpha)
    assert_allclose(special.fdtrc(q, r, upper), alpha, rtol=1e-8)
    assert_allclose(special.fdtr(q, r, lower), alpha, rtol=1e-8)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_chi_square_and_the_normal(alpha):
    assert_allclose(f_upper(DF, np.inf, alpha), 2 * special.gammainccinv(DF / 2, alpha) / DF, rtol=1e-11)
    assert_allclose(f_lower(DF, np.inf, alpha), 2 * special.gammaincinv(DF / 2, alpha) / DF, rtol=1e-11)
    if alpha <= 0.5:
        assert normal_upper(alpha) == pytest.approx(-special.ndtri(alpha), rel=1e-11)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_very_many_degrees_of_freedom(alpha):
    """F on 2 and r has a closed form, and with both large, log F is normal but for a little skewness."""
    r = 10.0 ** np.arange(0, 25)
    assert_allclose(f_upper(2, r, alpha), r / 2 * np.expm1(-2 * math.log(alpha) / r), rtol=1e-11)
    q, r, z = 10.0 ** np.arange(10, 17)[:, None], np.array([1e10, 3e12, 1e16, np.inf]), -special.ndtri(alpha)
    expected = z * np.sqrt(2 / q + 2 / r) - (z * z + 2) / 3 * (1 / q - 1 / r)
    assert_allclose(np.log(f_upper(q, r, alpha)), expected, rtol=0, atol=1e-12)


def test_what_has_no_quantile_gives_nan():
    assert np.isnan(f_upper([0, -1, np.nan, 1], [1, 1, 1, np.nan], 0.1)).all()
    assert np.isnan([f_upper(1, 1, alpha) for alpha in (0, 1, np.nan)]).all()
    assert f_upper(np.inf, np.inf, 0.1) == 1
    assert f_upper(np.zeros((0, 3)), 1, 0.1).shape == (0, 3)
