"""Every expected mean square in Bankier and Walpole (1957): by their formulas, and from first principles."""

import itertools

import numpy as np
import pytest
from reference import assert_close, incidence, records

import vc

INF = np.inf
ROWS, COLUMNS = np.array([1, 2, 4]), np.array([1, 3, 2, 2])
COUNTS = np.outer(ROWS, COLUMNS)
N, (P, Q) = COUNTS.sum(), COUNTS.shape
N_I, N_J = COUNTS.sum(axis=1), COUNTS.sum(axis=0)
A, B = N - N_I @ N_I / N, N - N_J @ N_J / N
# A factor is Type I, II or III: its delta, and the size of its population if that is finite.
TYPES = [(0, None), (1, INF), (1, 7)]


def table_of(terms, deltas, populations=None, counts=COUNTS, y=None, **options):
    data = records(counts)
    data["y"] = np.random.default_rng(0).normal(size=len(data["a"])) if y is None else y
    formula = "y ~ " + " + ".join(f"(1|{t})" if delta else t for t, delta in zip(terms, deltas, strict=True))
    finite = {name: size for name, size in (populations or {}).items() if size}
    return vc.anova(formula, data, populations=finite, **options)


def assert_lines(table, expected, deltas):
    """`expected` has a column for every term. Those of fixed terms, which the deltas remove, are left out."""
    kept = np.flatnonzero([*deltas, 1])
    assert table.components == tuple(np.array(table.terms)[kept])
    assert_close(table.expected_mean_squares, np.array(expected)[:, kept], 1e-12)


@pytest.mark.parametrize("delta_ab", [0, 1])
@pytest.mark.parametrize(("row", "column"), list(itertools.product(TYPES, repeat=2)))
def test_section_5(row, column, delta_ab):
    deltas = [row[0], column[0], delta_ab]
    table = table_of(["a", "b", "a:b"], deltas, {"a": row[1], "b": column[1]})
    big_p, big_q = row[1] or P, column[1] or Q
    expected = [
        [A / (P - 1), 0, A / ((P - 1) * N**2) * (N_J @ N_J - N**2 / big_q), 1],
        [0, B / (Q - 1), B / ((Q - 1) * N**2) * (N_I @ N_I - N**2 / big_p), 1],
        [0, 0, A * B / ((P - 1) * (Q - 1) * N), 1],
        [0, 0, 0, 1],
    ]
    assert_lines(table, expected, deltas)
    assert table.df.tolist() == [P - 1, Q - 1, (P - 1) * (Q - 1), N - P * Q]


@pytest.mark.parametrize(("row", "column"), list(itertools.product(TYPES, repeat=2)))
def test_section_6(row, column):
    deltas, sizes = [row[0], column[0]], {"a": row[1], "b": column[1]}
    full = table_of(["a", "b", "a:b"], [*deltas, 1], sizes)
    for table in (table_of("ab", deltas, sizes), table_of(["a", "b", "a:b"], [*deltas, 1], sizes, pool=True)):
        assert_lines(table, [[A / (P - 1), 0, 1], [0, B / (Q - 1), 1], [0, 0, 1]], deltas)
        assert_close(table.sums_of_squares, [*full.sums_of_squares[:2], full.sums_of_squares[2:].sum()])
        assert table.df.tolist() == [P - 1, Q - 1, N - P - Q + 1]
        assert all(test.exact and test.denominator == {"residual": 1} for test in table.tests.values())


@pytest.mark.parametrize(("row", "column"), list(itertools.product(TYPES, repeat=2)))
def test_section_8(row, column):
    deltas = [row[0], column[0]]
    table = table_of(["a", "a:b"], deltas, {"a": row[1], "b": column[1]})
    expected = [
        [A / (P - 1), A / ((P - 1) * N**2) * (N_J @ N_J - N**2 / (column[1] or Q)), 1],
        [0, B / (P * (Q - 1)), 1],
        [0, 0, 1],
    ]
    assert_lines(table, expected, deltas)
    assert table.df.tolist() == [P - 1, P * (Q - 1), N - P * Q]


def test_the_fixed_parts_of_sections_5_6_and_8():
    """A quadratic form's expectation is its value at the mean, plus the part from the components."""
    rng, data = np.random.default_rng(1), records(COUNTS)
    over_rows, over_columns = np.eye(P) - N_I / N, np.eye(Q) - N_J / N
    tau, beta = over_rows @ rng.normal(size=P), over_columns @ rng.normal(size=Q)
    nested = rng.normal(size=(P, Q)) @ over_columns.T
    both = over_rows @ nested
    of_tau, of_beta = N_I @ tau**2 / (P - 1), N_J @ beta**2 / (Q - 1)
    for terms, means, expected in [
        (
            ["a", "b", "a:b"],
            beta + both,
            [of_tau, of_beta, np.sum(COUNTS * both**2) / ((P - 1) * (Q - 1)), 0],
        ),
        (["a", "b"], beta, [of_tau, of_beta, 0]),
        (["a", "a:b"], nested, [of_tau, np.sum(COUNTS * nested**2) / (P * (Q - 1)), 0]),
    ]:
        y = (5 + tau[:, None] + means)[data["a"], data["b"]]
        table = table_of(terms, [0] * len(terms), y=y)
        assert_close(table.mean_squares, expected)
        assert_close([table.mean, *table.effects["a"].values()], [5, *tau])
        last = means if len(terms) < 3 else both
        assert_close(list(table.effects[terms[-1]].values()), last.ravel())


@pytest.mark.parametrize("counts", [[[1, 2], [3, 6]], [[1, 2], [4, 3]]])
@pytest.mark.parametrize(("big_p", "big_q"), [(3, 4), (2, 3)])
def test_crossed_finite_populations_by_enumeration(counts, big_p, big_q):
    rng, data = np.random.default_rng(2), records(counts)
    tau, beta, both = rng.normal(size=big_p), rng.normal(size=big_q), rng.normal(size=(big_p, big_q))
    both -= both.mean(axis=0)
    both -= both.mean(axis=1, keepdims=True)
    means = tau[:, None] + beta + both
    draws = itertools.product(
        itertools.permutations(range(big_p), 2), itertools.permutations(range(big_q), 2)
    )
    tables = [
        table_of(["a", "b", "a:b"], [1, 1, 1], {"a": big_p, "b": big_q}, counts, y[data["a"], data["b"]])
        for y in (means[np.ix_(*draw)] for draw in draws)
    ]
    components = [tau.var(ddof=1), beta.var(ddof=1), np.sum(both**2) / ((big_p - 1) * (big_q - 1)), 0]
    assert_close(
        np.mean([t.mean_squares for t in tables], axis=0), tables[0].expected_mean_squares @ components
    )


@pytest.mark.parametrize("counts", [[[1, 2], [3, 6]], [[1, 5], [4, 3]]])
def test_nested_finite_populations_by_enumeration(counts):
    rng, data = np.random.default_rng(3), records(counts)
    tau, beta = rng.normal(size=3), rng.normal(size=(3, 3))
    beta = (beta - beta.mean(axis=1, keepdims=True)) / beta.std(axis=1, ddof=1, keepdims=True)
    pairs = list(itertools.permutations(range(3), 2))
    tables = []
    for parents, *children in itertools.product(pairs, repeat=3):
        means = np.array([tau[i] + beta[i, list(js)] for i, js in zip(parents, children, strict=True)])
        tables.append(table_of(["a", "a:b"], [1, 1], {"a": 3, "b": 3}, counts, means[data["a"], data["b"]]))
    expected = tables[0].expected_mean_squares @ [tau.var(ddof=1), 1, 0]
    assert_close(np.mean([t.mean_squares for t in tables], axis=0), expected)


@pytest.mark.parametrize("seed", range(24))
def test_any_counts_match_the_definitions(seed):
    rng = np.random.default_rng(seed)
    counts = COUNTS if seed % 3 == 0 else rng.integers(1, 5, (P, Q)) * (np.arange(12).reshape(P, Q) % 5 > 0)
    terms = [["a", "b", "a:b"], ["a", "b"], ["a", "a:b"], ["a", "b", "a:b"]][seed % 4]
    restricted = seed % 4 < 3
    big_p, big_q = rng.choice([4, 9, INF], 2)
    data, y = records(counts), rng.normal(size=counts.sum())
    g = {term: (z := incidence(data, term)) @ z.T for term in ("a", "b", "a:b")}
    a, b, cells = (m / m.sum(axis=0) for m in g.values())
    one, mean = np.eye(len(y)), np.full(a.shape, 1 / len(y))
    in_a, in_b = g["a"] - 1 / big_p, g["b"] - 1 / big_q
    if len(terms) == 3:
        forms = [a - mean, b - mean, cells - a - b + mean, one - cells]
        covariances = [in_a, in_b, in_a * in_b if restricted else g["a:b"], one]
    elif "b" in terms:
        forms, covariances = [a - mean, b - mean, one - a - b + mean], [in_a, in_b, one]
    else:
        forms, covariances = [a - mean, cells - a, one - cells], [in_a, g["a"] * in_b, one]
    options = {"interaction": "restricted" if restricted else "unrestricted"}
    table = table_of(terms, [1] * len(terms), {"a": big_p, "b": big_q}, counts, y, **options)
    df = np.trace(forms, axis1=1, axis2=2)
    assert_close(table.df, df)
    assert_close(table.sums_of_squares, np.array(forms) @ y @ y)
    assert_close(table.expected_mean_squares, np.einsum("lij,wji->lw", forms, covariances) / df[:, None])


def test_the_misprint_in_section_8():
    """With n_ij = n_j, the two mean squares do not have the same expectation under the hypothesis."""
    table = table_of(["a", "a:b"], [1, 1], counts=[[1, 5]] * 3)
    assert_close(table.expected_mean_squares[:2, 1], [26 / 6, 10 / 6])
    assert not table.tests["a"].exact
