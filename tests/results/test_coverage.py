"""Intervals cover what they claim. bench/interval_coverage.py runs the whole grid, with more samples."""

import interval_study as study
import numpy as np
import pytest
from reference import assert_close
from scipy import stats

import vc


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("raters 100 x 2", "henderson1"),
        ("raters 100 x 2, thinned", "henderson1"),
        ("raters 100 x 2, thinned", "henderson3"),
        ("raters 1000 x 2", "henderson1"),
        ("raters 30 x 3, thinned", "henderson3"),
        ("gauge 10 x 2 x 3", "henderson1"),
        ("gauge 10 x 2 x 3, thinned", "henderson3"),
        ("assay 20 x 2 x 2", "henderson1"),
        ("assay 2 x 3 x 4, thinned", "henderson1"),
    ],
)
def test_few_levels(name, method):
    model, labels, (truth, *_) = study.GRID[name]
    (inference,) = study.henderson(model, labels, [truth], 2000, method)
    found = study.coverage(inference, truth)
    assert ((found >= 93) & (found <= 98)).all(), found


def test_method_3_keeps_a_small_component_clear_of_a_large_earlier_one():
    model, labels, _ = study.GRID["gauge 10 x 3 x 2, thinned"]
    truth = (1, 0.02, 0.02, 0.05)
    (inference,) = study.henderson(model, labels, [truth], 2000, "henderson3")
    assert 93.5 < study.coverage(inference, truth)[1] < 96.5


@pytest.mark.parametrize("name", ["raters 100 x 2", "raters 30 x 3", "gauge 10 x 2 x 3", "assay 20 x 2 x 2"])
def test_on_balanced_data_reml_has_hendersons_intervals(name):
    """So it has their coverage, but for the samples with an estimate of zero."""
    model, labels, (truth, *_) = study.GRID[name]
    compared = 0
    for y in study.responses(model, labels, truth, 6, np.random.default_rng(0)):
        ours, theirs = (vc.fit(f"y ~ {model}", labels | {"y": y}, method=m) for m in ("reml", "henderson1"))
        if theirs.estimates.min() > 0:
            compared += 1
            np.testing.assert_allclose(ours.intervals(), theirs.intervals(), rtol=1e-3)
            np.testing.assert_allclose(ours.ratio("a"), theirs.ratio("a"), rtol=1e-3)
            np.testing.assert_allclose(ours.linear("total"), theirs.linear("total"), rtol=1e-3)
    assert compared >= 3


@pytest.mark.parametrize("quotient", [0.9, 0.5, 1e-3])
def test_a_component_at_zero_has_a_useful_upper_limit(quotient):
    """Eight groups of five, with the given ratio of mean squares. The exact limit may be negative."""
    rng, labels = np.random.default_rng(0), study.complete(8, 5)
    means, within = rng.normal(size=(8, 1)), rng.normal(size=(8, 5))
    within = within - within.mean(axis=1, keepdims=True)
    y = means / means.std(ddof=1) * (quotient / 5) ** 0.5 + within / ((within**2).sum() / 32) ** 0.5
    fit = vc.fit("y ~ (1|a)", labels | {"y": y.ravel()}, method="reml")
    exact = (quotient / stats.f.ppf(0.025, 7, 32) - 1) / 5
    least = 1.959964 / 4 * (2 / 7 + 2 / 32) ** 0.5 / 5
    assert fit.estimates[0] == 0 == fit.intervals()[0, 0]
    assert fit.ratio("a / residual").upper == pytest.approx(max(exact, least), rel=0.01)
    # Ting and others' limit for a difference of mean squares.
    h, g, f = 7 / stats.chi2.ppf(0.025, 7) - 1, 1 - 32 / stats.chi2.ppf(0.975, 32), stats.f.ppf(0.025, 7, 32)
    cross = ((1 - f) ** 2 - (h * f) ** 2 - g**2) / f
    limit = (quotient - 1 + ((h * quotient) ** 2 + g**2 + cross * quotient) ** 0.5) / 5
    assert fit.intervals()[0, 1] == pytest.approx(max(limit, least * fit.estimates[1]), rel=1e-3)


def assert_consistent_with_95(inference, truth, samples):
    """None is three standard errors below 95%, and their mean is near it. So few samples show no more."""
    found, slack = study.coverage(inference, truth), 300 * (0.05 * 0.95 / samples) ** 0.5
    assert (found > 95 - slack).all() and 93 < found.mean() < 97.5, found


@pytest.mark.parametrize("name", ["raters 100 x 2, thinned", "8 groups of 2 to 30"])
def test_reml_with_few_levels(name):
    model, labels, _ = study.GRID[name]
    truth = (1, 0.2, 0.3) if "raters" in name else (0.5, 1)
    assert_consistent_with_95(study.stacked(study.reml(model, labels, truth, 200)), truth, 200)


def test_the_heritability_of_an_animal_model():
    assert_consistent_with_95(study.stacked(study.animal_model((8, 3, 4), 0.5, 200)), (0.5, 0.5), 200)


@pytest.mark.parametrize("truth", [0, 0.5, 0.9])
def test_a_genetic_correlation(truth):
    assert 0.93 < study.held(study.genetic_correlations(100, truth, 750, "henderson1"), truth) < 0.975


def test_a_high_genetic_correlation_by_reml_has_a_useful_lower_limit():
    found = study.genetic_correlations(100, 0.9, 12, "reml")
    value, error, lower, upper = found.T
    assert value.max() > 0.99 and study.held(found, 0.9) == 1
    assert ((value - 4 * error < lower) & (lower < value - error) & (upper >= value - 1e-9)).all()


def test_a_residual_correlation_has_nearly_fishers_interval():
    rng, labels = np.random.default_rng(0), study.complete(5, 41)
    x, noise = rng.normal(size=(2, 205))
    r = vc.fit_traits("x + y ~ (1|a)", labels | {"x": x, "y": x + noise}).correlation("residual", "x", "y")
    assert_close(r[2:], np.tanh(np.arctanh(r.value) + np.array([-1.96, 1.96]) / 198**0.5), 2e-3)


def test_a_trait_with_its_own_multiple():
    labels, x = study.complete(8, 5), np.random.default_rng(0).normal(size=40)
    both = vc.fit_traits("x + y ~ (1|a)", labels | {"x": x, "y": -2 * x})
    assert both.correlation("residual", "x", "y") == pytest.approx((-1, 0, -1, -1), abs=1e-6)
