"""Large means, large components and large counts."""

from fractions import Fraction

import numpy as np
import pytest
from reference import assert_close, in_fractions

import vc

MODELS = ["(1|a:b)", "(1|a/b)", "(1|a*b)", "(1|a/b/c)", "(1|a*b*c)", "(1|a) + (1|c) + (1|a:b:c)"]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    labels = {name: rng.integers(0, levels, 3000) for name, levels in zip("abc", (13, 7, 5), strict=True)}
    return labels | {"y": rng.integers(0, 20, 3000) + labels["a"] % 4 + labels["b"] * labels["c"] % 5}


@pytest.mark.parametrize("model", [*MODELS, "(1|a) + (1|b)"])
@pytest.mark.parametrize("shift", [10**9, -(10**15)])
def test_a_large_mean_changes_nothing(data, model, shift):
    plain = vc.fit(f"y ~ {model}", data)
    shifted = data | {"y": data["y"] + shift}
    parts = [vc.Cells.from_data(f"y ~ {model}", {k: v[i::3] for k, v in shifted.items()}) for i in range(3)]
    for source in (shifted, sum(parts)):
        np.testing.assert_allclose(vc.fit(f"y ~ {model}", source).estimates, plain.estimates, rtol=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_the_residual_is_untouched_by_a_huge_component(data, model):
    design = vc.Design.from_data(model, data)
    df = 3000 - len(set(zip(*(data[name] for name in design.terms[-2].split(":")), strict=True)))
    for huge in range(len(design.terms) - 1):
        components = np.full(len(design.terms), 3.0)
        components[huge] = 3e10
        assert design.covariance(components)[-1, -1] == pytest.approx(18 / df, rel=1e-12)
    fit = vc.fit(f"y ~ {model}", data | {"y": data["y"] + 1e6 * data["a"]})
    assert fit.estimates[-1] == pytest.approx(vc.fit(f"y ~ {model}", data).estimates[-1], rel=1e-9)
    assert fit.covariance[-1, -1] == pytest.approx(2 * fit.estimates[-1] ** 2 / df, rel=1e-12)


def test_inner_stages_are_untouched_by_a_huge_outer_one(data):
    plain = vc.fit("y ~ (1|a/b/c)", data)
    huge = vc.fit("y ~ (1|a/b/c)", data | {"y": data["y"] + 1e6 * data["a"]})
    np.testing.assert_allclose(huge.estimates[1:], plain.estimates[1:], rtol=1e-9)
    np.testing.assert_allclose(huge.covariance[1:, 1:], plain.covariance[1:, 1:], rtol=1e-8)


def test_balance_also_shields_the_residual():
    covariance = vc.Design.from_counts("(1|a) + (1|b)", np.full((7, 5), 3)).covariance([1e10, 1e10, 1])
    assert covariance[-1, -1] == pytest.approx(2 / (105 - 11), rel=1e-9)


@pytest.mark.parametrize("path", ["sparse", "dense"])
def test_counts_of_a_billion(path, monkeypatch):
    monkeypatch.setenv("VC_KERNEL", path)
    counts = np.array(
        [[10**9 + 7, 3, 2 * 10**9 + 1], [5 * 10**9 + 11, 10**9 - 1, 0], [1, 2**21 + 1, 10**13 + 1]]
    )
    n = np.array([[Fraction(int(x)) for x in row] for row in counts])
    rows, columns = n.sum(1), n.sum(0)
    design = vc.Design.from_counts("(1|a*b)", counts)
    k = design.covariance_coefficients
    assert k[1, 1, 1, 1] == pytest.approx(float(2 * ((n @ n.T) ** 2 / np.outer(rows, rows)).sum()), rel=1e-14)
    assert k[2, 2, 0, 0] == pytest.approx(
        float(2 * ((n.T @ n) ** 2 / np.outer(columns, columns)).sum()), rel=1e-14
    )
    assert design.covariance([1, 1, 1, 1])[-1, -1] == pytest.approx(2 / (counts.sum() - 8), rel=1e-12)


def test_balanced_counts_of_a_billion():
    a, b, n = 4, 3, 10**9
    expected = np.array([[b * n, 0, n, 1], [0, a * n, n, 1], [0, 0, n, 1], [0, 0, 0, 1]], float)
    variances = 2 * expected.sum(1) ** 2 / [a - 1, b - 1, (a - 1) * (b - 1), a * b * (n - 1)]
    inverse = np.linalg.inv(expected)
    covariance = vc.Design.from_counts("(1|a*b)", np.full((a, b), n)).covariance([1, 1, 1, 1])
    assert_close(covariance, inverse * variances @ inverse.T)


@pytest.mark.parametrize("model", ["(1|a) + (1|b)", "(1|a*b)", "(1|a/b)"])
@pytest.mark.parametrize(
    "counts", [[[1, 2, 2], [2, 2, 3 * 10**8], [2, 2 * 10**8, 2]], [[10**9, 1, 1], [1, 2, 1], [3, 1, 1]]]
)
def test_single_records_beside_enormous_counts(model, counts):
    design = vc.Design.from_counts(model, counts)
    components = [2, 3, 5, 7][: len(design.terms)]
    assert_close(design.covariance(components), in_fractions(design.terms[:-1], counts, components))


def test_three_factors_with_two_enormous_counts():
    model, n = "(1|a) + (1|b) + (1|c) + (1|a:b)", 10**9
    counts = [[[n, 1], [1, 2]], [[1, 3], [2, n]], [[2, 1], [1, 1]]]
    expected = in_fractions(["a", "b", "c", "a:b"], counts, [1] * 5)
    assert round(expected[0, 0], 4) == 14.6996
    assert_close(vc.batch_covariance(model, counts, [1] * 5), expected, 1e-12)
    assert_close(vc.Design.from_counts(model, counts).covariance([1] * 5), expected, 1e-12)


@pytest.mark.parametrize("model", ["(1|a+b)", "(1|a*b)", "(1|a+b+c)", "(1|a*b) + (1|c)", "(1|a/b) + (1|c)"])
@pytest.mark.parametrize("large", [10**4, 10**7, 10**9])
def test_designs_and_batches_keep_their_digits_on_any_lopsided_table(model, large):
    rng = np.random.default_rng(large)
    tables = rng.integers(1, 4, (3, 3, 2, 2) if "c" in model else (3, 3, 3))
    for many, table in enumerate(tables, 1):
        table.flat[rng.choice(table.size, many, replace=False)] = large + rng.integers(0, 100, many)
    terms = vc.Design.from_counts(model, tables[0]).terms
    components = [2, 3, 5, 7, 11][: len(terms)]
    for table, batched in zip(tables, vc.batch_covariance(model, tables, components), strict=True):
        expected = in_fractions(terms[:-1], table, components)
        assert_close(batched, expected)
        assert_close(vc.Design.from_counts(model, table).covariance(components), expected)


def test_one_count_may_be_near_the_limit():
    table = [[1, 2, 3], [2, 10**15, 1], [3, 1, 1]]
    expected = in_fractions(["a", "b", "a:b"], table, [2, 3, 5, 7])
    assert_close(vc.batch_covariance("(1|a*b)", table, [2, 3, 5, 7]), expected)


def test_a_table_of_a_thousand_cells_is_mended_too():
    counts = [10**12, *[2] * 999]  # a batch has its own formulas for one factor, in which nothing cancels
    design = vc.Design.from_counts("(1|a)", counts)
    assert_close(design.covariance([1, 2]), vc.batch_covariance("(1|a)", counts, [1, 2]))


def test_a_large_table_that_loses_its_digits_says_so():
    size = 70_000
    table = {
        "g": range(size),
        "y": np.sin(range(size)),
        "n": [10**14, *[2] * (size - 1)],
        "ss": np.ones(size),
    }
    fit = vc.fit("y ~ (1|g)", vc.Cells.from_summaries("y ~ (1|g)", table, counts="n", within="ss"))
    assert any("rounding may spoil the standard errors of 'g'" in note for note in fit.notes)
    with pytest.warns(UserWarning, match="rounding"):
        vc.Design.from_counts("(1|a)", table["n"])
    assert np.isnan(vc.batch_covariance("(1|a)", table["n"], [1, 1])).tolist() == [[1, 1], [1, 0]]
