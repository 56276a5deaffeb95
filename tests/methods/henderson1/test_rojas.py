"""Rojas (1972): Table 1's special cases, and the example of section 9."""

import itertools

import numpy as np
import pytest
import scipy.linalg
from reference import Method1, assert_close, incidence, model, records

import vc


@pytest.fixture
def example():
    return vc.Design.from_counts("(1|a) + (1|b)", [[2, 3], [4, 5]])


def truncated(values):
    return np.floor(np.asarray(values) * 100 + 1e-9) / 100


def test_table_4(example):
    assert example.sums == ("mean", "a", "b", "total")
    printed = [[7.57, 7.14, 1], [14, 7.15, 2], [7.58, 14, 2], [14, 14, 14]]
    assert_close(truncated(example.expectation_coefficients), printed)


def test_table_5(example):
    printed = {
        (0, 0): [122, 212, 122.17, 212],
        (1, 1): [102.04, 102.04, 104.18, 104.18],
        (2, 2): [2, 4, 2.00, 4],
        (0, 1): [216, 216, 216, 216],
        (0, 2): [30.28, 56, 30.33, 56],
        (1, 2): [28.57, 28.62, 28.62, 28.62],
    }
    k = example.covariance_coefficients[1]
    exact = {(w, s): k[:, w, s] * (1 if w == s else 2) for w, s in printed}
    ours = {pair: truncated(row) for pair, row in exact.items()}
    # The table truncates, but for three entries that it rounds.
    ours[0, 0][2], ours[1, 1][2:] = exact[0, 0][2].round(2), exact[1, 1][2:].round(2)
    assert {pair: row.tolist() for pair, row in ours.items()} == printed


def test_n_matrices(example):
    ones = np.ones
    printed = {
        ("a", "a"): [[5, 0], [0, 9]],
        ("b", "b"): [[2.5778, 3.4222], [3.4222, 4.5778]],
        ("a", "b"): [[2, 3], [4, 5]],
        ("a", "residual"): scipy.linalg.block_diag(ones(5), ones(9)),
        ("b", "residual"): np.repeat([[2 / 5, 4 / 9], [3 / 5, 5 / 9]], [5, 9], axis=1),
        ("residual", "residual"): scipy.linalg.block_diag(ones((5, 5)) / 5, ones((9, 9)) / 9),
    }
    for (w, s), matrix in printed.items():
        np.testing.assert_allclose(example.n_matrix(w, s, "a").toarray(), matrix, atol=5e-5)


def test_every_n_matrix_and_its_hadamard_sums():
    data = records([[2, 0, 1], [1, 3, 2]])
    data["a"] = np.array(["x", "y"])[data["a"]]
    terms = ["b", "a", "b:a"]
    truth = Method1(data, terms)
    design = vc.Design.from_data(model(["a", "b"]) + " + (1|b:a)", {k: v[::-1] for k, v in data.items()})
    names = [*terms, "residual"]
    for (w, zw), (s, zs) in itertools.product(zip(names, truth.z, strict=True), repeat=2):
        matrices = [design.n_matrix(w, s, z).toarray() for z in design.sums]
        for z, p in zip(["mean", *terms, "total"], truth.p, strict=True):
            assert_close(matrices[design.sums.index(z)], zw.T @ p @ zs)
        hadamard = 2 * np.einsum("zij,vij->zv", matrices, matrices)
        assert_close(
            design.covariance_coefficients[:, :, design.terms.index(w), design.terms.index(s)], hadamard
        )


def test_table_1():
    data = records(np.random.default_rng(0).integers(0, 4, (3, 4, 2)))
    design = vc.Design.from_data("(1|a*b*c)", data)
    terms, n, error = design.terms[:-1], len(data["a"]), "residual"
    z = {term: incidence(data, term) for term in terms}
    k = {term: (z[term].sum(0) ** 2).sum() / n for term in terms}

    def within(w, v):
        return v == "total" or set(w.split(":")) <= set(v.split(":"))

    def expectation(u, w):
        return design.expectation_coefficients[design.sums.index(u), design.terms.index(w)]

    def coefficient(u, v, w, s):
        """Of an unordered pair of components, as Rojas lists them."""
        at = *map(design.sums.index, (u, v)), *map(design.terms.index, (w, s))
        return design.covariance_coefficients[at] * (1 if w == s else 2)

    for w in terms:
        levels, sizes = z[w].shape[1], z[w].sum(0)
        finer = [v for v in design.sums[1:] if within(w, v)]
        assert_close([expectation("mean", w), expectation(w, error)], [k[w], levels])
        assert_close([expectation(v, w) for v in finer], n)
        assert_close([coefficient(u, "mean", w, error) for u in design.sums], 4 * k[w])
        assert_close([coefficient(w, v, error, error) for v in finer], 2 * levels)
        assert_close(coefficient(w, "mean", error, error), 2)
        for u, v in itertools.product(finer, repeat=2):
            assert_close(coefficient(u, v, w, w), 2 * k[w] * n)
            assert_close(coefficient(u, v, w, error), 4 * n)
            for coarser in [s for s in terms if s != w and within(s, w)]:
                assert_close(coefficient(u, v, coarser, w), 4 * k[w] * n)
        for v in terms:
            cross, weight = z[w].T @ z[v], 1 / np.outer(sizes, z[v].sum(0))
            assert_close(expectation(w, v), (cross**2 / sizes[:, None]).sum())  # (9)
            assert_close(coefficient(w, v, error, error), 2 * (cross**2 * weight).sum())  # (18)
            assert_close(coefficient(w, w, v, error), 4 * (cross**2 / sizes[:, None]).sum())  # (20)
            for s in terms:
                through = z[w].T @ z[s] @ z[s].T @ z[v]
                assert_close(coefficient(w, v, s, error), 4 * (cross * through * weight).sum())  # (19)
