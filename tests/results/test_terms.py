"""A term's intervals and pictures. bench/slope_coverage.py has more designs, and more samples."""

from pathlib import Path

import numpy as np
import pytest
import slope_study as study
from interval_study import held
from numpy.testing import assert_allclose
from structure_cases import Case

import vc
from vc._methods.reml import tolerances
from vc._results.correlation import correlations


def test_the_intervals_of_twenty_groups_cover(monkeypatch):
    monkeypatch.setattr(tolerances, "CLEAR_OF_ZERO", -1.0)  # one start, which is several times as quick
    covered, left_out = study.coverage(study.DESIGNS["20 groups of 2 to 11"](), 250)
    # So few samples give each figure a standard error of 1.4, and their mean one of about 0.9.
    assert 93 <= covered.mean() <= 98 and left_out < 1
    assert_allclose(covered, 95, atol=3 * 1.4)


@pytest.mark.parametrize("truth", [-0.8, 0, 0.5, 0.8])
def test_a_correlation_is_covered_though_many_estimates_are_on_a_bound(truth):
    """Two traits' means in 30 groups have errors of variance 1, so REML raises their eigenvalues to 1."""
    rng, df = np.random.default_rng(0), 29
    means = rng.multivariate_normal([0, 0], [[2.5, 1.5 * truth], [1.5 * truth, 2.5]], (4000, df))
    values, vectors = np.linalg.eigh(means.mT @ means / df)
    fitted = vectors * values.clip(1)[:, None] @ vectors.mT
    half = np.einsum("nik,njl->nijkl", fitted, fitted) / df
    found = correlations(fitted - np.eye(2), half + half.swapaxes(3, 4), df + 1, 0.95, stops=True)
    assert 0.93 < held(found, truth) < 0.98


def test_an_upper_limit_near_one_is_one_sided():
    rng, g = np.random.default_rng(1), np.arange(120) % 30
    x, y = rng.multivariate_normal([0, 0], [[0.4, 0.1], [0.1, 0.4]], 30)[g].T + rng.normal(size=(2, 120))
    data = {"g": g, "x": x, "y": y}
    unbounded = vc.fit_traits("x + y ~ (1|g)", data)  # by Henderson's method 1
    two_sided, one_sided = (unbounded.correlation("g", "x", "y", level=level) for level in (0.95, 0.9))
    fit = vc.fit_traits("x ~ (1|g); y ~ (1|g)", data, hold={"residual": unbounded.estimates[1]})
    found = fit.correlation("g", "x", "y")
    assert one_sided.upper < two_sided.upper - 0.05
    assert_allclose(found[2:], [two_sided.lower, one_sided.upper], atol=0.02)
    assert fit.matrix("g").to_frame()["correlation_upper"][1] == pytest.approx(found.upper)


def test_the_picture_of_a_curve():
    fit = Case("curve", "ped(cow)", "plain").fit()
    for axes, field in zip(fit.plot(term="ped(cow)").axes, ("variance", "share"), strict=True):
        days, values = axes.lines[0].get_data()
        assert_allclose(values, fit.curve("ped(cow)", {"day": days})[field])
    with pytest.raises(vc.VCError, match="no curve or correlations"):
        fit.plot(term="pen")


def test_the_picture_of_environments_one_of_which_is_wholly_explained():
    path = Path(__file__).parents[2] / "examples" / "varieties.csv"
    fit = vc.fit("yield ~ env + fa(0 + env|gen, 1)", path, residual_by="env")
    matrix = fit.matrix("gen")
    assert_allclose(fit.plot(term="gen").axes[0].images[0].get_array(), matrix.correlations)
    assert np.flatnonzero(matrix.specific == 0).tolist() == [0]
    assert any("explain all the variance of 'env[E1]|gen'." in note for note in fit.notes)
