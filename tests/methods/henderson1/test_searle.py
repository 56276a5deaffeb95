"""Searle (1958): section 5.9's ten formulas, in exact fractions, and section 6's balanced results."""

from fractions import Fraction

import numpy as np
import pytest
from reference import assert_close

import vc

COUNTS = [[3, 0, 1, 7], [1, 2, 0, 0], [4, 5, 2, 1]]
COMPONENTS = [Fraction(3, 2), Fraction(2, 3), Fraction(5, 7), Fraction(9, 4)]


def table(counts, alpha, beta, gamma, epsilon):
    """Half of each entry that involves T_a but not T_b alone. The others follow by transposing."""
    n = np.array([[Fraction(x) for x in row] for row in counts])
    ni, nj, total = n.sum(1, keepdims=True), n.sum(0, keepdims=True), n.sum()
    own = ni * alpha + n * beta + n * gamma + epsilon
    full = ni * alpha + nj * beta + n * gamma + epsilon
    pairs = (n @ n.T) ** 2 / (ni * ni.T)
    by_row = ni * alpha + (beta * (nj * n) + gamma * n * n).sum(1, keepdims=True) / ni + epsilon
    filled = n > 0
    within_cell = n[filled] * (alpha + beta + gamma + epsilon / n[filled]) ** 2
    return {
        ("a", "a"): ((n * own / ni).sum(1) ** 2).sum() + (pairs.sum() - pairs.trace()) * beta**2,
        ("a:b", "a:b"): (n[filled] * within_cell).sum()
        + (n * ((ni - n) * alpha**2 + (nj - n) * beta**2)).sum(),
        ("mean", "mean"): ((n * full).sum() / total) ** 2,
        ("a", "b"): (n * n / (ni * nj) * full**2).sum(),
        ("a", "a:b"): (n * own**2 / ni).sum() + beta**2 * (n * n * (nj - n) / ni).sum(),
        ("a", "mean"): (n / total * full * by_row).sum(),
        ("a:b", "mean"): (n * full**2).sum() / total,
    }


def ten_formulas():
    alpha, beta, *rest = COMPONENTS
    mirror = table(np.transpose(COUNTS).tolist(), beta, alpha, *rest)
    of_b = {
        ("b", "b"): mirror["a", "a"],
        ("b", "a:b"): mirror["a", "a:b"],
        ("b", "mean"): mirror["a", "mean"],
    }
    return table(COUNTS, *COMPONENTS) | of_b


@pytest.mark.parametrize(("pair", "half"), list(ten_formulas().items()))
def test_section_5_9(pair, half):
    design = vc.Design.from_counts("(1|a*b)", COUNTS)
    z, v = map(design.sums.index, pair)
    assert design.sums_covariance(COMPONENTS)[z, v] == pytest.approx(float(2 * half), rel=1e-13)


def test_the_residual_has_the_variance_of_a_chi_square():
    covariance = vc.Design.from_counts("(1|a*b)", COUNTS).covariance(COMPONENTS)
    assert covariance[3, 3] == pytest.approx(2 * 2.25**2 / (26 - 9), rel=1e-13)


def test_balanced_data():
    a, b, n = 5, 4, 3
    alpha, beta, gamma, epsilon = components = [1.5, 0.7, 0.4, 2.0]
    design = vc.Design.from_counts("(1|a*b)", np.full((a, b), n))
    t = design.sums_covariance(components)
    row = b * n * alpha + n * beta + n * gamma + epsilon
    assert_close(t[1, 1], 2 * (a * row**2 + a * (a - 1) * n**2 * beta**2))
    assert_close([t[0, 0], t[0, 1]], 2 * (b * n * alpha + a * n * beta + n * gamma + epsilon) ** 2)

    # The mean squares are independent, each with the variance 2 E(M)^2 / df.
    df = np.array([a - 1, b - 1, (a - 1) * (b - 1), a * b * (n - 1)])
    lines = np.array([[-1, 1, 0, 0, 0], [-1, 0, 1, 0, 0], [1, -1, -1, 1, 0], [0, 0, 0, -1, 1]]) / df[:, None]
    expected = np.array([[b * n, 0, n, 1], [0, a * n, n, 1], [0, 0, n, 1], [0, 0, 0, 1]])
    variances = np.diag(2 * (expected @ components) ** 2 / df)
    assert_close(lines @ design.expectation_coefficients, expected)
    assert_close(lines @ t @ lines.T, variances)
    assert_close(expected @ design.covariance(components) @ expected.T, variances)
