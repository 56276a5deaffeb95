"""Fits with normal=False: their covariance, their intervals, their notes, and every source of data."""

import pickle

import numpy as np
import pytest
from cumulant_study import columns_of, coverage, responses
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference_henderson3 import Method3, covariate, indicators

import vc

DATA = columns_of("interaction", 30)
DATA["y"], DATA["z"] = responses(DATA, ["a", "b", "a:b"], [1] * 4, "exponential", 2, np.random.default_rng(0))
FORMULAS = ["y ~ (1|a*b)", "y ~ C(f) + x + (1|a*b)"]


def assert_same_fit(fit, other):
    assert_allclose(fit.fourth_cumulants, other.fourth_cumulants, rtol=1e-7)
    assert_allclose(fit.covariance, other.covariance, rtol=1e-7)
    assert fit.notes == other.notes


def incidences():
    return [indicators(DATA["a"]), indicators(DATA["b"]), indicators(DATA["a"], DATA["b"])]


@pytest.mark.parametrize("formula", FORMULAS)
def test_only_the_uncertainty_changes(formula):
    fit, plain = vc.fit(formula, DATA, normal=False), vc.fit(formula, DATA)
    assert plain.fourth_cumulants is None
    assert_allclose(fit.estimates, plain.estimates, rtol=1e-11)
    assert fit.std_errors[-1] > 1.3 * plain.std_errors[-1]
    for one, other in (
        (fit.ratio("a/total"), plain.ratio("a/total")),
        (fit.linear("total"), plain.linear("total")),
    ):
        assert one.std_error > other.std_error
        assert one.upper - one.lower > other.upper - other.lower


def test_method_1s_covariance_is_tukeys():
    terms = [*incidences(), np.eye(len(DATA["y"]))]
    grams = np.array([z @ z.T for z in terms])
    lines = grams / grams.sum(axis=2, keepdims=True) - 1 / len(DATA["y"])
    quadratics = np.tensordot(np.linalg.inv(np.einsum("zij,wij->zw", lines, grams)), lines, 1)
    fit = vc.fit(FORMULAS[0], DATA, normal=False)
    products = quadratics @ np.tensordot(fit.estimates.clip(0), grams, 1)
    expected = 2 * np.einsum("pij,qji->pq", products, products)
    for cumulant, z in zip(fit.fourth_cumulants, terms, strict=True):
        diagonals = np.einsum("il,pil->pl", z, quadratics @ z)
        expected += cumulant * diagonals @ diagonals.T
    assert_allclose(fit.covariance, expected, rtol=1e-9)


def test_method_3s_covariance_is_tukeys_though_a_covariate_varies_within_cells():
    fit = vc.fit(FORMULAS[1], DATA, normal=False)
    reference = Method3([indicators(DATA["f"]), covariate(DATA["x"])], incidences())
    assert_allclose(
        fit.covariance, reference.covariance(fit.estimates.clip(0), fit.fourth_cumulants), rtol=1e-8
    )


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(8, 90),
    fixed=st.lists(st.sampled_from(["C(d)", "x"]), unique=True),
    random=st.lists(st.sampled_from(["a", "b", "c", "a:b", "b:c"]), min_size=1, max_size=3, unique=True),
)
def test_any_design_that_method_3_fits_has_tukeys_covariance(seed, n, fixed, random):
    rng, random = np.random.default_rng(seed), sorted(random, key=len)
    data = {name: rng.integers(0, rng.integers(2, 14), n) for name in "abcd"}
    data |= {"x": rng.normal(size=n), "y": rng.exponential(size=n) + rng.exponential(size=14)[data["a"]]}
    formula = "y ~ " + " + ".join([*fixed, *(f"(1|{term})" for term in random)])
    try:
        terms = vc.fit(formula, data, method="henderson3").terms[:-1]
    except vc.VCError:
        return
    fit = vc.fit(formula, data, method="henderson3", normal=False)
    reference = Method3(
        [covariate(data["x"]) if term == "x" else indicators(data["d"]) for term in fixed],
        [indicators(*(data[name] for name in term.split(":"))) for term in terms],
    )
    expected = reference.covariance(fit.estimates.clip(0), fit.fourth_cumulants)
    assert_allclose(fit.covariance, expected, rtol=0, atol=1e-8 * expected.max(), equal_nan=False)
    assert np.linalg.eigvalsh(fit.covariance)[0] > -1e-9 * expected.max()
    lower, upper = fit.intervals().T
    assert (lower <= upper).all()


def test_the_mean_alone_gives_the_variance_of_a_sample_variance():
    y = DATA["y"]
    fit, n = vc.fit("y ~ 1", {"y": y}, normal=False), len(y)
    fourth, second = (np.mean((y - y.mean()) ** power) for power in (4, 2))
    k_statistic = n**2 * ((n + 1) * fourth - 3 * (n - 1) * second**2) / ((n - 1) * (n - 2) * (n - 3))
    assert fit.fourth_cumulants[0] == pytest.approx(k_statistic, rel=2 / n)
    assert fit.covariance[0, 0] == pytest.approx(
        2 * y.var(ddof=1) ** 2 / (n - 1) + fit.fourth_cumulants[0] / n
    )


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("source", ["shuffled", "file", "parts", "Dask", "pickle"])
def test_every_source_gives_the_same_fit(formula, source, tmp_path):
    import pandas as pd

    frame = pd.DataFrame(DATA).sample(frac=1, random_state=0)
    frame["a"] = "sire " + frame["a"].astype(str)
    if source == "file":
        frame.to_csv(data := tmp_path / "data.csv", index=False)
    elif source == "parts":
        data = sum(vc.Cells.from_data(formula, frame[start::3], normal=False) for start in range(3))
    elif source == "Dask":
        data = pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=4, sort=False)
    else:
        data = frame
    fit = vc.fit(formula, data, normal=False)
    assert_same_fit(
        pickle.loads(pickle.dumps(fit)) if source == "pickle" else fit, vc.fit(formula, DATA, normal=False)
    )


@pytest.mark.parametrize("formula", FORMULAS)
def test_each_trait_has_its_own_cumulants(formula):
    both = vc.fit_traits(f"z + {formula}", DATA, normal=False)
    alone = vc.fit(formula, DATA, normal=False)
    assert_allclose(both.fourth_cumulants[:, 1], alone.fourth_cumulants, rtol=1e-9)
    assert_allclose(both.std_errors[:, 1, 1], alone.std_errors, rtol=1e-9)
    assert_allclose(both.std_errors[:, 0, 1], vc.fit_traits(f"z + {formula}", DATA).std_errors[:, 0, 1])
    assert any("between traits still assume normal" in note for note in both.notes)


def test_cells_without_central_sums_are_refused():
    with pytest.raises(vc.VCError, match=r"from_data\(\.\.\., normal=False\)"):
        vc.fit(FORMULAS[0], vc.Cells.from_data(FORMULAS[0], DATA), normal=False)


def test_a_term_of_few_levels_is_noted():
    notes = " ".join(
        vc.fit("y ~ (1|a) + (1|f)", DATA | {"a": np.arange(len(DATA["y"])) // 4}, normal=False).notes
    )
    assert "inform 'f' to estimate" in notes


def test_a_term_without_contrasts_is_noted():
    """The cells form a tree, so the two factors fit every record."""
    at = np.arange(12)
    fit = vc.fit("y ~ (1|a) + (1|b)", {"a": at // 2, "b": (at + 1) // 2, "y": np.sin(at**2)}, normal=False)
    assert fit.fourth_cumulants[-1] == 0
    assert any("no contrast that shows the tails of 'residual'" in note for note in fit.notes)


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_constant_response_gives_zeros(formula):
    fit = vc.fit(formula, DATA | {"y": np.full(len(DATA["y"]), 0.1)}, normal=False)
    assert_array_equal(fit.fourth_cumulants, 0)
    assert_array_equal(fit.std_errors, 0)


@pytest.mark.parametrize("scale", [1e-90, 1e90])
def test_a_response_whose_fourth_powers_do_not_fit_is_refused(scale):
    with pytest.raises(vc.VCError, match="Rescale"):
        vc.fit(FORMULAS[0], DATA | {"y": DATA["y"] * scale}, normal=False)


@pytest.mark.parametrize("shape", ["normal", "0/1, mean 0.5"])
def test_the_covariance_of_light_tails_is_positive_semi_definite(shape):
    data = columns_of("nested", 6)
    for y in responses(data, ["a", "a:b"], [1, 0.01, 0.01], shape, 30, np.random.default_rng(1)):
        values = np.linalg.eigvalsh(vc.fit("y ~ (1|a/b)", data | {"y": y}, normal=False).covariance)
        assert values[0] > -1e-12 * values[-1]


@pytest.mark.parametrize(
    ("design", "fixed", "shape"),
    [("one-way", False, "exponential"), ("nested", True, "0/1, mean 0.1"), ("crossed", False, "Laplace")],
)
def test_intervals_cover_where_normal_theory_does_not(design, fixed, shape):
    """bench/test_not_normal.py has the whole grid."""
    normal_theory, estimated = coverage(design, 200, fixed, shape, 2000)
    assert normal_theory[0] < 0.88
    assert ((estimated >= 0.91) & (estimated <= 0.97)).all()
