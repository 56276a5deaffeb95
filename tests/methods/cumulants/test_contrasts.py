"""The estimated fourth cumulants, against the same statistic on N x N matrices."""

import numpy as np
import pytest
from cumulant_study import SHAPES, columns_of, fit_all, responses
from numpy.testing import assert_allclose, assert_array_equal
from reference_henderson3 import covariate, indicators
from scipy.linalg import orth

import vc


def definition(y, variances, random, fixed=()):
    """The contrasts of a term are Z'(I - H)y, where H projects onto every term that is not nested in it."""
    terms, result = [*random, np.eye(len(y))], np.zeros(len(variances))
    for w in np.argsort([-z.shape[1] for z in terms]):
        nested = [((z.T @ terms[w] > 0).sum(axis=1) == 1).all() for z in terms]
        others = [z for z, inside in zip(terms, nested, strict=True) if not inside]
        basis = orth(np.hstack([np.ones((len(y), 1)), *fixed, *others]))
        h = terms[w].T - terms[w].T @ basis @ basis.T
        h = h[np.linalg.norm(h, axis=1) > 1e-8]
        squares, fourths = (np.array([((h @ z) ** p).sum(axis=1) for z in terms]) for p in (2, 4))
        v, repeats = np.maximum(variances, 1e-30) @ squares, squares[w] / squares[-1] ** 2
        u, x = fourths[w] / v**2 / repeats, (h @ y) ** 2 / v
        df = u.sum() ** 2 / (u**2 @ repeats)
        kurtosis = u @ x**2 * u.sum() / (u @ x) ** 2 * (df + 2) / df - 3
        coefficients = fourths @ (u / v**2)
        own = (kurtosis * u.sum() - coefficients @ result) / coefficients[w]
        result[w] = max(own, -2 * max(variances[w], 0) ** 2)
    return result


def both_ways(data, terms, fixed=()):
    rng = np.random.default_rng(2)
    (y,) = responses(data, terms, np.ones(len(terms) + 1), "exponential", 1, rng)
    formula = " + ".join([*fixed, *(f"(1|{term})" for term in terms)])
    fit = vc.fit(f"y ~ {formula}", data | {"y": y}, normal=False)
    random = [indicators(*(data[name] for name in term.split(":"))) for term in terms]
    blocks = [covariate(data["x"]) if term == "x" else indicators(data[term[2:-1]]) for term in fixed]
    return fit.fourth_cumulants, definition(y, fit.estimates, random, blocks)


def table(counts):
    """The records of a table of counts."""
    places = np.indices(np.shape(counts)).reshape(np.ndim(counts), -1).repeat(np.ravel(counts), axis=1)
    return dict(zip("abc", places, strict=False))


RAGGED = np.random.default_rng(0).integers(0, 4, (12, 3, 3))
BLOCKS = np.kron(np.eye(15, dtype=int), [[2, 2], [2, 2]])


@pytest.mark.parametrize(
    ("counts", "terms", "fixed"),
    [
        (RAGGED.ravel(), ["a"], []),
        (RAGGED, ["a", "a:b", "a:b:c"], []),
        (RAGGED, ["a:b"], ["C(a)"]),
        (np.ones((25, 2), int), ["a", "b"], []),
        (np.full((12, 4), 2), ["a", "b", "a:b"], []),
        (np.ones((9, 4, 3), int), ["a", "b", "c", "a:b", "a:c", "b:c"], []),
    ],
    ids=["one-way", "nested", "within a fixed factor", "two raters", "interaction", "three-way"],
)
def test_nested_and_balanced_designs_are_exact(counts, terms, fixed):
    assert_allclose(*both_ways(table(counts), terms, fixed), rtol=1e-8, atol=1e-9)


def test_a_design_in_disconnected_blocks_is_exact():
    found, expected = both_ways(table(BLOCKS), ["a", "b", "a:b"])
    # Crossed with two factors at once, the cells' coefficients too are those of each block.
    assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("fixed", [[], ["C(f)", "x"]])
@pytest.mark.parametrize(("design", "terms"), [("crossed", ["a", "b"]), ("interaction", ["a", "b", "a:b"])])
def test_sparse_crossed_designs_are_close(design, terms, fixed):
    """The difference is small beside the estimates' own standard errors, which are 2 or more here."""
    assert_allclose(*both_ways(columns_of(design, 50), terms, fixed), rtol=0.15, atol=0.15)


@pytest.mark.parametrize("shape", ["normal", "Laplace", "0/1, mean 0.1", "0/1, mean 0.5"])
def test_many_levels_give_each_term_its_own_cumulant(shape):
    """Only a has the shape. The other terms' effects are normal."""
    data, rng = columns_of("interaction", 1500), np.random.default_rng(3)
    y = responses(data, ["b", "a:b"], [2, 0.5, 1], "normal", 20, rng)
    y += responses(data, ["a"], [1, 0], shape, 20, rng)
    found = fit_all("(1|a*b)", data, y).fourth_cumulants
    error = found.std(axis=1) / 20**0.5
    # The bound at -2 s^2 raises the mean of the estimates that lie on it.
    assert (np.abs(found.mean(axis=1) - [SHAPES[shape][1], 0, 0, 0]) < 4 * error + 0.05).all()


@pytest.mark.parametrize(("shape", "share"), [("normal", 0.45), ("Laplace", 0.45), ("normal", 0.7)])
def test_a_trial_with_most_cells_empty_keeps_the_residuals_cumulant(shape, share):
    """Many of its residuals are zero by design, which must not pass for heavy tails."""
    rng = np.random.default_rng(4)
    data, terms = table((rng.random((600, 5, 3)) < share).astype(int)), ["a", "a:b", "a:c"]
    y = responses(data, terms, [0.1, 0.1, 0.1, 1], shape, 40, rng)
    found = fit_all("(1|a) + (1|a:b) + (1|a:c)", data, y).fourth_cumulants[-1]
    assert found.mean() == pytest.approx(SHAPES[shape][1], abs=4 * found.std() / 40**0.5)


@pytest.fixture(scope="module")
def data():
    result = columns_of("interaction", 60)
    (y,) = responses(result, ["a", "b", "a:b"], [1, 1, 1, 1], "exponential", 1, np.random.default_rng(5))
    return result | {"y": y}


def test_the_fixed_effects_do_not_matter(data):
    formula = "y ~ C(f) + x + (1|a*b)"
    moved = data | {"y": data["y"] + 1e6 * (data["f"] ** 2 + data["x"])}
    found, expected = (vc.fit(formula, each, normal=False).fourth_cumulants for each in (moved, data))
    assert_allclose(found, expected, rtol=0.02)


def test_a_huge_component_leaves_the_others_alone(data):
    moved = data | {"y": data["y"] + 1e6 * np.sin(data["a"])}
    fits = [vc.fit("y ~ (1|a*b)", each, method="henderson3", normal=False) for each in (moved, data)]
    assert_allclose(fits[0].fourth_cumulants[1:], fits[1].fourth_cumulants[1:], rtol=0.02)


@pytest.mark.parametrize(("scale", "offset"), [(2.0**-100, 0), (2.0**100, 0), (-1, 1e6)])
def test_cumulants_follow_the_scale_of_the_response(data, scale, offset):
    moved = data | {"y": data["y"] * scale + offset}
    found, expected = (vc.fit("y ~ (1|a*b)", each, normal=False).fourth_cumulants for each in (moved, data))
    assert_allclose(found / scale**4, expected, rtol=1e-7)


def test_threads_change_no_bit():
    data = columns_of("interaction", 20_000)
    (data["y"],) = responses(data, ["a", "b"], [1, 1, 1], "Laplace", 1, np.random.default_rng(6))
    one, three = (vc.fit("y ~ (1|a*b)", data, normal=False, threads=threads) for threads in (1, 3))
    assert_array_equal(one.fourth_cumulants, three.fourth_cumulants)
    assert_array_equal(one.covariance, three.covariance)
