"""Method 3 on cells with enormous counts, against exact fractions."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

import vc
from vc._methods.henderson3.sequence import analyse
from vc._model.terms import Effect, Terms
from vc._model.variables import Variables

pytestmark = pytest.mark.usefixtures("each_way")


def analysis(counts, herd, sire, means):
    """Of y ~ C(herd) + (1|sire), with a mean square of one within cells."""
    counts = np.array(counts, dtype=float)
    within = np.array([[counts.sum() - len(counts)]])
    variables = Variables.of(counts, np.array(means, dtype=float)[:, None], within, np.zeros(1), traits=1)
    effects = Effect("C(herd)", random=False, factor=1), Effect("sire", random=True, factor=2)
    return analyse(Terms(effects, counts, (np.int32(herd), np.int32(sire)), variables), threads=1)


def exact_lines(counts, herd, sire):
    """The projectors of the two lines, on vectors that are constant within cells."""
    weights = np.array([Fraction(n) for n in counts])
    projector, projectors = np.zeros((len(counts),) * 2, dtype=object), []
    for codes in ([0] * len(counts), herd, sire):
        for level in set(codes):
            column = np.array([Fraction(code == level) for code in codes])
            rest = column - projector @ column
            if rest.any():
                projector = projector + np.outer(rest, rest * weights) / (rest @ (rest * weights))
        projectors.append(projector)
    return [b - a for a, b in pairwise(projectors)]


@pytest.mark.parametrize("large", [10**3, 10**6, 10**9, 10**12])
@pytest.mark.parametrize("tied", [True, False])
def test_one_record_can_connect_two_enormous_blocks(large, tied):
    herd = [0, 0, 1, 1, 2, 2, 3, 3, 4, 4] + [1] * tied
    sire = [0, 1, 0, 1, 2, 3, 2, 3, 2, 3] + [2] * tied
    counts = [large * n + 1 for n in (1, 2, 3, 1, 2, 5, 1, 1, 4, 3)] + [1] * tied
    means = [3, -1, 4, 1, -5, 9, 2, 6, -5, 3] + [8] * tied
    result = analysis(counts, herd, sire, means)
    assert result.df == (4, 2 + tied, sum(counts) - 7 - tied)

    lines = exact_lines(counts, herd, sire)
    y, n = np.array(means, dtype=object), np.array(counts, dtype=object)
    gram = np.equal.outer(sire, sire) * n
    assert_allclose(result.products[:2, 0, 0], [float(y * n @ line @ y) for line in lines], rtol=1e-12)
    assert_allclose(result.expectations[:2, 0], [float(np.trace(line @ gram)) for line in lines], rtol=1e-12)
    own = lines[1] @ gram
    assert result.tensor[0, 0, 0, 0] == pytest.approx(2 * np.trace(own @ own) / np.trace(own) ** 2, rel=1e-11)


def one_enormous_level(size):
    return analysis([size, 2, 3, 4, 2], [0, 1, 1, 2, 2], [0, 1, 2, 1, 2], [1, 2, 3, 5, 4])


def test_the_digits_lost_to_an_enormous_confounded_level_are_reported():
    exact = 2.0  # one degree of freedom
    for size in (10, 10**4, 10**7):
        result = one_enormous_level(size)
        assert abs(result.tensor[0, 0, 0, 0] / exact - 1) <= 4 * result.rounding["sire"]
    assert one_enormous_level(10).rounding["sire"] < 1e-14 < 1e-4 < one_enormous_level(10**7).rounding["sire"]


@pytest.mark.parametrize("size", [10**9, 10**15])
def test_a_term_lost_in_rounding_is_refused(size):
    with pytest.raises(vc.VCError, match=r"'sire'.*rounding"):
        one_enormous_level(size)
