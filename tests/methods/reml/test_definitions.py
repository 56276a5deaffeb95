"""The exact path against N x N definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reml_cases import KINDS, UNRELATED, Case, animal, repeated, singular


def lower(matrices):
    return np.concatenate([m[np.tril_indices(len(m))] for m in matrices])


def check_effects(case, effects, matrices, tolerance=1e-7):
    definition, traits = case.definition, case.y.shape[1]

    def by_trait(frame, column):
        own = frame.sort("trait", maintain_order=True) if traits > 1 else frame
        return own[column].to_numpy().reshape(traits, -1)

    estimates, errors = (by_trait(effects.fixed, column) for column in ("estimate", "std_error"))
    right, right_errors = definition.fixed(matrices)
    order = np.argsort(np.array(definition.columns) % traits, kind="stable")
    kept = ~np.isnan(errors)
    assert_allclose(errors[kept], right_errors[order], rtol=tolerance)
    assert_allclose(estimates[kept] / errors[kept], (right / right_errors)[order], atol=10 * tolerance)

    frames = (effects[term] for term in effects.terms)
    for k, term in enumerate(case.model.terms):
        own = [next(frames) for _ in term.z]
        if "ped" in effects.terms[k] or "kin" in effects.terms[k]:
            own = [frame.sort("level") for frame in own]
        found = {
            c: np.vstack([by_trait(f, c) for f in own]) for c in ("estimate", "std_error", "reliability")
        }
        predictions, variances, whole = definition.predicted(matrices, k)
        scale = np.where(whole > 0, whole, 1.0)
        assert_allclose(found["estimate"] / scale**0.5, predictions / scale**0.5, atol=10 * tolerance)
        assert_allclose(found["std_error"] ** 2 / scale, variances / scale, atol=tolerance)
        assert_allclose(found["reliability"], (whole - variances) / scale, atol=tolerance)


def check_fit(case, tolerance=1e-7):
    fit, definition = case.fit(), case.definition
    matrices = case.matrices(fit.estimates)
    assert fit.converged
    assert not fit.sampling_errors.any()
    assert all(np.linalg.eigvalsh(m)[0] >= -1e-12 * m.max() for m in matrices)
    assert fit.log_likelihood > definition.highest([case.truth]) - 1e-5
    if np.linalg.eigvalsh(matrices[-1])[0] < 1e-4 * case.truth[-1].max():
        # The equations were solved with a residual just above this one.
        assert fit.log_likelihood == pytest.approx(definition.log_likelihood(matrices), abs=1e-3)
        return
    assert fit.log_likelihood == pytest.approx(definition.log_likelihood(matrices), abs=10 * tolerance)
    information = definition.average_information(matrices)
    unit = 1 / np.sqrt(information.diagonal())
    scaled = information * unit * unit[:, None]
    if np.linalg.eigvalsh(scaled)[0] > 1e-6:
        right = np.sqrt(np.linalg.inv(scaled).diagonal()) * unit
        assert_allclose(lower(case.matrices(fit.std_errors)), right, rtol=100 * tolerance)
    check_effects(case, fit.effects, matrices, tolerance)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_one_trait(kind, seed):
    check_fit(Case(kind, seed))


@pytest.mark.parametrize("kind", KINDS)
def test_two_traits_missing_at_random(kind):
    check_fit(Case(kind, 0, n=90, traits=2))


@pytest.mark.parametrize("kind", [animal, repeated, singular])
def test_three_traits(kind):
    check_fit(Case(kind, 1, n=80, traits=3))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", [*UNRELATED, repeated])
def test_components_from_a_millionth_to_a_million_times_the_residual(kind, seed):
    # V itself has a condition number of 1e8 here, so the definitions keep eight digits fewer.
    check_fit(Case(kind, seed, spread=6), tolerance=1e-6)


@pytest.mark.parametrize("traits", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_blup_at_given_components(kind, traits):
    case = Case(kind, 5, n=50, traits=traits, spread=2)
    check_effects(case, case.blup(case.truth), case.truth)


@pytest.mark.parametrize("kind", [UNRELATED[1], repeated])
def test_the_covariance_is_the_inverse_of_the_average_information(kind):
    case = Case(kind, 0, n=120)
    fit = case.fit()
    information = case.definition.average_information(case.matrices(fit.estimates))
    assert_allclose(fit.covariance @ information, np.eye(len(information)), atol=1e-7)
