"""Slopes and structures, with each relationship and option, against N x N definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from structure_cases import Case, pairings
from workloads import lactations

import vc
from vc._methods.reml import paths, tolerances


@pytest.fixture(autouse=True)
def one_start(monkeypatch):
    """Other starts would take most of the time, and could only hide a fault in the first search."""
    monkeypatch.setattr(tolerances, "CLEAR_OF_ZERO", -1.0)


def by_trait(frame, column, traits):
    """[trait, level]."""
    rows = frame.to_dicts()
    rows.sort(key=lambda row: (row.get("trait"), [int(part) for part in str(row["level"]).split(":")]))
    return np.reshape([row[column] for row in rows], (traits, -1))


def check_effects(case, effects, matrices, tolerance=1e-6):
    definition, fixed = case.definition, effects.fixed
    fixed = fixed.sort("trait", maintain_order=True) if case.traits > 1 else fixed
    fixed = fixed.filter(fixed["std_error"].is_finite())
    estimates, covariance = definition.fixed(matrices)
    errors = np.sqrt(covariance.diagonal())
    assert_allclose(fixed["std_error"], errors, rtol=tolerance)
    assert_allclose(fixed["estimate"] / errors, estimates / errors, atol=10 * tolerance)

    _, p = definition.at(matrices)
    for k, names in enumerate(case.effects):
        predictions, variances, whole = definition.predicted(matrices, p, k)
        scale = np.where(whole > 0, whole, 1.0)
        found = {
            column: np.vstack([by_trait(effects[name], column, case.traits) for name in names])
            for column in ("estimate", "std_error", "reliability")
        }
        assert_allclose(found["estimate"] / scale**0.5, predictions / scale**0.5, atol=10 * tolerance)
        assert_allclose(found["std_error"] ** 2 / scale, variances / scale, atol=tolerance)
        assert_allclose(found["reliability"], (whole - variances) / scale, atol=tolerance)


def check_fit(case):
    fit, definition = case.fit(exact=True), case.definition
    found = case.matrices(fit)
    matrices, loadings = [each.estimates for each in found], [each.loadings for each in found]
    assert fit.converged and not fit.sampling_errors.any()
    for term, g, own in zip(definition.terms, matrices, loadings, strict=True):
        rest = g - own @ own.T if term.factors else g
        assert_allclose(rest * ~term.free, 0, atol=1e-9)
        assert np.linalg.eigvalsh(rest)[0] > -1e-9
    for (k, a, b), value in definition.held.items():
        assert matrices[k][a, b] == value
    log_likelihood, p = definition.at(matrices)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-6)
    assert fit.log_likelihood == pytest.approx(definition.highest(matrices, loadings), abs=1e-4)
    errors = definition.std_errors(p, loadings)
    assert errors is not None
    for matrix, right in zip(found, errors, strict=True):
        assert_allclose(matrix.std_errors, right, rtol=1e-3, atol=1e-6)
    check_effects(case, fit.effects, matrices)
    return fit


@pytest.mark.parametrize(("structure", "group", "option"), pairings())
def test_a_fit_is_the_maximum_of_the_definition(structure, group, option):
    check_fit(Case(structure, group, option))


@pytest.mark.parametrize("group", ["cow", "single_step(cow)"])
def test_factors_that_are_held_far_from_their_estimate(group):
    assert check_fit(Case("factors", group, "held", seed=1)).iterations < 20


def check_maximum(case):
    fit = case.fit(exact=True)
    found = case.matrices(fit)
    matrices, loadings = [each.estimates for each in found], [each.loadings for each in found]
    assert fit.converged
    assert all(np.nanmax(np.abs(each.correlations), initial=0) < 1 + 1e-9 for each in found)
    assert fit.log_likelihood == pytest.approx(case.definition.at(matrices)[0], abs=1e-5)
    assert fit.log_likelihood > case.definition.highest(matrices, loadings) - 1e-5
    return fit


@pytest.mark.parametrize(("group", "option", "seed"), [("cow", "traits", 0), ("site:ped(cow)", "parted", 41)])
def test_a_maximum_at_a_singular_residual_matrix(group, option, seed):
    case = Case("factors", group, option, seed, n=110)
    fit = check_maximum(case)
    assert any("'residual[late]' is singular" in note for note in fit.notes)
    again = case.blup(case.matrices(fit)).to_frame()["estimate"]
    assert_allclose(again, fit.effects.to_frame()["estimate"], atol=1e-2)


@pytest.mark.parametrize(
    ("structure", "column", "times"),
    [
        ("curve", 1, 1600),
        ("slope", 0, 1e5),
        ("factors", 1, 1600),
        ("factors", 0, 1600),
        ("factors", 1, 1e-10),
    ],
)
def test_a_variance_or_covariance_held_far_from_the_truth(structure, column, times):
    case = Case(structure, "cow", "classes", n=110)
    first, second, *_ = case.effects[0]
    value = times * case.truth[0][1, column]
    case.hold = {second if column else f"cov({first}, {second})": value}
    case.definition.held = {(0, 1, column): value}
    check_maximum(case)


def test_a_residual_variance_held_at_its_estimate_leaves_a_high_correlation():
    rng, a = np.random.default_rng(0), np.arange(120) % 20
    x, y = rng.normal(size=(2, 20))[:, a] + np.linalg.cholesky([[1, 0.9], [0.9, 1]]) @ rng.normal(
        size=(2, 120)
    )
    data = {"a": a, "x": x, "y": y}
    free = vc.fit_traits("x + y ~ (1|a)", data)  # by the analysis of variance, which is REML in such a design
    hold = {"residual": [[free.estimates[1, 0, 0], np.nan], [np.nan, np.nan]]}
    assert_allclose(vc.fit_traits("x + y ~ (1|a)", data, hold=hold).estimates, free.estimates, rtol=1e-6)


@pytest.mark.parametrize(("structure", "group", "option"), pairings()[::5])
def test_blup_at_given_components(structure, group, option):
    case = Case(structure, group, option, seed=1, n=90)
    check_effects(case, case.blup(case.truth), case.truth)


@pytest.fixture
def sampling_is_quicker(monkeypatch):
    monkeypatch.setattr(paths, "_SAMPLED", 1e-9)
    monkeypatch.setattr(paths, "_PASSES", 1e-9)


@pytest.mark.parametrize(
    ("structure", "group", "option"),
    [
        ("slope", "ped(cow, dam)", "classes"),
        ("slope", "snp(cow)", "plain"),
        ("uncorrelated", "single_step(cow)", "held"),
        ("uncorrelated", "site:ped(cow)", "traits"),
        ("curve", "cow", "held"),
        ("curve", "ped(cow)", "parted"),
        ("unstructured", "cow", "traits"),
        ("unstructured", "site:ped(cow)", "plain"),
        ("diagonal", "cow", "parted"),
        ("diagonal", "single_step(cow)", "classes"),
        ("factors", "snp(cow)", "plain"),
        ("factors", "ped(cow)", "held"),
    ],
)
def test_a_sampled_fit_is_near_the_exact_one(structure, group, option, sampling_is_quicker):
    case = Case(structure, group, option, animals=50, n=300)
    exact, fit = case.fit(exact=True), case.fit(exact=False)
    assert fit.converged and fit.sampling_errors.any() and fit.effects.approximate
    # The sampling error is at most a fifth of a standard error, so this is four of them.
    assert (np.abs(fit.estimates - exact.estimates) <= 0.8 * exact.std_errors).all()
    right = case.blup(case.matrices(fit), exact=True)
    assert_allclose(fit.effects.to_frame()["estimate"], right.to_frame()["estimate"], atol=1e-4)


@pytest.mark.parametrize(
    ("structure", "group", "option"), [("curve", "ped(cow)", "held"), ("factors", "cow", "classes")]
)
def test_sampled_fits_differ_by_what_they_report(structure, group, option, sampling_is_quicker, monkeypatch):
    case, differences, reported = Case(structure, group, option, animals=100, n=800), [], []
    exact = case.fit(exact=True)
    free = exact.std_errors > 0
    for seed in range(16):
        monkeypatch.setattr(paths, "SEED", seed)
        fit = case.fit(exact=False)
        differences.append((fit.estimates - exact.estimates)[free])
        reported.append(fit.sampling_errors[free])
    ratios = np.mean(np.square(differences), axis=0) / np.mean(np.square(reported), axis=0)
    # Each root has a standard error of 18%, and that of the mean of seven or more, about 9%.
    assert np.sqrt(ratios.mean()) == pytest.approx(1, abs=0.25)
    assert np.sqrt(ratios.max()) < 1.6


def test_a_test_day_model_takes_few_evaluations(sampling_is_quicker, monkeypatch):
    """Genes and a cow's own curve are hard to tell apart, so the average information alone overshoots."""
    (data, pedigree), moves, move_to = lactations(8000), [], paths.Path.move_to
    formula = "y ~ C(test) + leg(day, 2) + (leg(day, 2)|ped(cow)) + (leg(day, 2)|cow)"
    monkeypatch.setattr(paths.Path, "move_to", lambda *given: moves.append(1) or move_to(*given))
    assert vc.fit(formula, data, pedigree=pedigree, exact=False).converged
    assert len(moves) <= 5  # with one for the effects
