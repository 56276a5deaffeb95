"""The tables and formulas of Tukey (1957), Variances of variance components II."""

import numpy as np
import pytest
from reference import assert_close

import vc

NAMES = ["alpha1", "beta1", "gamma1", "delta1", "epsilon1", "delta2", "epsilon2", "delta3", "epsilon3"]

# For each table: the sizes, the between weights of its columns by size, and its rows as printed. The columns
# go through the between weights with the sums of squares pooled, and then again with the mean squares.
TABLES = {
    3: (
        [5, 5, 10, 10, 10],
        [{5: 5, 10: 10}, {5: 2, 10: 3}, {5: 1, 10: 1}],
        """
        .21200 .20429 .20000 .21200 .20428 .20000
        .54080 .51437 .50000 .54080 .51437 .50000
        .12800 .12996 .14000 .12800 .12996 .14000
        .00010 .00018 .00031 .00000 .00002 .00008
        .00913 .00997 .01182 .00929 .01014 .01201
        .02506 .02506 .02506 .02800 .02800 .02800
        .05714 .05714 .05714 .06667 .06667 .06667
        -.00008 -.00010 -.00014 .00010 .00025 .00048
        -.00731 -.00759 -.00800 -.00853 -.00886 -.00933
        .621 .609 .626 .622 .619 .628
        .833 .814 .827 .834 .815 .828
        1.683 1.634 1.632 1.682 1.632 1.629
        """,
    ),
    4: (
        [2, 2, 6, 6, 10, 10],
        [{2: 2, 6: 6, 10: 10}, {2: 1, 6: 2, 10: 2}, {2: 1, 6: 1, 10: 1}],
        """
        .20271 .17638 .16667 .20271 .17638 .16667
        .51349 .42950 .40000 .51349 .42950 .40000
        .14173 .15728 .20444 .14173 .15728 .20444
        .00091 .00269 .00639 .00003 .00043 .00187
        .01465 .02328 .04028 .01713 .02689 .04544
        .02837 .02837 .02837 .04259 .04259 .04259
        .06667 .06667 .06667 .14568 .14568 .14568
        -.00074 -.00126 -.00193 .00052 .00250 .00510
        -.01181 -.01425 -.01704 -.02581 -.03115 -.03723
        .649 .650 .778 .663 .674 .816
        .856 .837 .970 .866 .852 .991
        1.681 1.586 1.739 1.676 1.564 1.687
        """,
    ),
    5: (
        [2] * 5 + [4] * 5,
        [{2: 2, 4: 4}, {2: 1, 4: 1}],
        """
        .10900 .10000 .10900 .10000
        .24500 .22222 .24500 .22222
        .15000 .16667 .15000 .16667
        .00123 .00366 .00001 .00059
        .03670 .04840 .04050 .05308
        .03438 .03438 .03750 .03750
        .10000 .10000 .13333 .13333
        -.00113 -.00195 .00016 .00156
        -.03375 -.03750 -.04500 -.05000
        .578 .634 .598 .666
        .692 .749 .707 .768
        1.147 1.208 1.143 1.177
        """,
    ),
}


def plans(table):
    sizes, columns, _ = TABLES[table]
    weights = [[column[size] for size in sizes] for column in columns]
    return [
        vc.OneWay(sizes, between=w, within=within) for within in ("sums", "mean_squares") for w in weights
    ]


def variance(plan, kurtosis=0):
    """In units of the between component's square, with the within component twice as large."""
    return plan.covariance([1, 2], fourth_cumulants=[kurtosis, 4 * kurtosis])[0, 0]


@pytest.mark.parametrize("table", TABLES)
def test_tables_3_to_5(table):
    printed = np.array(TABLES[table][2].split(), float).reshape(12, -1)
    coefficients = np.array([[plan.coefficients[name] for plan in plans(table)] for name in NAMES])
    variances = np.array([[variance(plan, kurtosis) for plan in plans(table)] for kurtosis in (-1, 0, 4)])
    if table == 3:
        printed[9, 4] = 0.6105  # a misprint, as the column's own coefficients show below
    np.testing.assert_allclose(coefficients, printed[:9], rtol=0, atol=3e-5)
    np.testing.assert_allclose(variances, printed[9:], rtol=0, atol=0.002)


def test_the_misprints_in_tables_3_and_4():
    alpha, beta, gamma, delta, epsilon = np.array(TABLES[3][2].split(), float).reshape(12, -1)[:5, 4]
    assert round(beta + 2 * gamma + 4 * epsilon - alpha - 4 * delta, 4) == 0.6105
    as_printed = vc.OneWay(TABLES[4][0], between=[1, 1, 2, 2, 3, 3], within="mean_squares")
    assert round(as_printed.coefficients["alpha1"], 3) == 0.186  # where the table has .176


@pytest.mark.parametrize(
    ("size", "groups", "printed"),
    [(8, 5, 0.785), (7, 5, 0.832), (5, 6, 0.797), (4, 6, 0.928), (3, 10, 0.662), (2, 10, 1.089)],
)
def test_table_6_balanced(size, groups, printed):
    assert variance(vc.OneWay([size] * groups)) == pytest.approx(printed, abs=0.001)


@pytest.mark.parametrize(("table", "printed"), [(3, 0.814), (4, 0.837), (5, 0.692)])
def test_table_6_unbalanced(table, printed):
    least = min(map(variance, plans(table)))
    assert least == pytest.approx(printed, abs=0.001)
    sizes = TABLES[table][0]
    assert variance(vc.OneWay(sizes, between=vc.OneWay(sizes).optimal_weights([1, 2]))) < least


def test_section_9_with_its_slips_mended():
    r = np.array([1, 2, 4, 7, 11])
    total, c, n, big_n = r.sum(), len(r), 9, 40
    s, spread = total**2 - r @ r, np.sum(1 / r) - c**2 / total
    k2, k4 = np.array([2.0, 3.0]), np.array([1.5, -2.0])
    k22 = (k2**2 - k4 / [n, big_n]) * [(n - 1) / (n + 1), (big_n - 1) / (big_n + 1)]
    between = (
        (np.sum((r * (total - r)) ** 2) / s**2 - 1 / n) * k4[0]
        + 2 * ((total**2 * (r @ r) - 2 * total * np.sum(r**3) + (r @ r) ** 2) / s**2 - 1 / (n - 1)) * k22[0]
        + 4 * total / s * k2[0] * k2[1]
        + (total * (total - 1) / (s * (total - c))) ** 2 * spread * k4[1]
        + 2 * (c - 1) * (total - 1) * total**2 / ((total - c) * s**2) * k22[1]
    )
    within = (spread / (total - c) ** 2 + 1 / total - 1 / big_n) * k4[1]
    within += (2 / (total - c) - 2 / (big_n - 1)) * k22[1]
    both = -total * (total - 1) / (s * (total - c) ** 2) * spread * k4[1]
    both -= 2 * total * (c - 1) / (s * (total - c)) * k22[1]
    actual = vc.OneWay(r).covariance(k2, fourth_cumulants=k4, population_sizes=[n, big_n])
    assert_close(actual, [[between, both], [both, within]])


@pytest.mark.parametrize("between", ["size", "equal"])
@pytest.mark.parametrize("within", ["sums", "mean_squares"])
def test_section_8_and_the_special_cases_with_their_slips_mended(between, within):
    r = np.array([2.0, 3, 4, 7, 11])
    total, c = r.sum(), len(r)
    w, u = r if between == "size" else np.ones(c), np.ones(c) if within == "sums" else 1 / (r - 1)
    a = w - w**2 / w.sum()
    f, g = a / a.sum(), u * (r - 1)
    leak, phi, scale = f @ (1 / r), g.sum(), a.sum() ** 2
    k = vc.OneWay(r, between=between, within=within).coefficients
    beta = 2 * (w @ w - 2 / w.sum() * np.sum(w**3) + (w @ w) ** 2 / w.sum() ** 2)
    gamma = 4 * (
        np.sum(w**2 / r) - 2 / w.sum() * np.sum(w**3 / r) + (w @ w) * np.sum(w**2 / r) / w.sum() ** 2
    )
    assert_close([k["beta1"], k["gamma1"]], [beta / scale, gamma / scale])
    assert_close([k["epsilon2"], k["epsilon3"]], np.array([1, -leak]) * 2 * (u @ g) / phi**2)
    assert_close(k["epsilon3"], -2 * (a @ (1 / r) / phi) / (a.sum() * phi) * (u @ g))
    delta_c, delta_j = (a / r**2) @ g, u**2 @ (r - 2 + 1 / r)
    assert_close(k["delta3"], delta_c / (a.sum() * phi) - a @ (1 / r) / (a.sum() * phi**2) * delta_j)
    prime = {
        ("size", "sums"): (c - 1 + c / total - np.sum(1 / r)) / (a.sum() * (total - c)),
        ("size", "mean_squares"): (np.mean(1 / r) - 1 / total) / a.sum(),
        ("equal", "sums"): np.sum(1 / r - 1 / r**2) / (c * (total - c)),
        ("equal", "mean_squares"): np.sum(1 / r**2) / c**2,
    }
    assert_close(k["delta3"], prime[between, within] - leak * k["delta2"])
    if within == "sums":
        assert_close(k["delta2"], 1 / total - (c**2 / total - np.sum(1 / r)) / (total - c) ** 2)
