"""How often F tests at 5% reject a true hypothesis. With -s this prints the figures in docs/anova.md."""

import os

import numpy as np
import pytest
from reference import records

import vc

SAMPLES = int(os.environ.get("VC_SIZE_SAMPLES", "1000"))
EQUAL = np.full((4, 3), 2)
PROPORTIONAL = np.outer([1, 1, 2, 4], [1, 2, 3])
UNEVEN = np.array([[1, 6, 2], [3, 1, 0], [8, 2, 1], [1, 4, 0]])
MIXED = "a + (1|b) + (1|a:b)"

# The model, its counts, the term tested, the variances of a, b and a:b, and whether the test is exact.
CASES = {
    "fixed, proportional": ("a*b", PROPORTIONAL, "a", [0, 2, 0], True),
    "random, equal": ("(1|a*b)", EQUAL, "a", [0, 2, 1], True),
    "random interaction, proportional": ("(1|a*b)", PROPORTIONAL, "a:b", [2, 2, 0], True),
    "random additive, proportional": ("(1|a) + (1|b)", PROPORTIONAL, "a", [0, 2, 0], True),
    "nested parent, equal": ("(1|a/b)", EQUAL, "a", [0, 0, 1], True),
    "nested child, uneven": ("(1|a/b)", UNEVEN, "a:b", [2, 0, 0], True),
    "mixed, equal": (MIXED, EQUAL, "a", [0, 2, 1], False),
    "random, proportional": ("(1|a*b)", PROPORTIONAL, "a", [0, 2, 1], False),
    "nested parent, uneven": ("(1|a/b)", UNEVEN, "a", [0, 0, 1], False),
}


@pytest.mark.parametrize("case", CASES)
def test_size(case):
    model, counts, term, variances, exact = CASES[case]
    rng, labels = np.random.default_rng(list(CASES).index(case)), records(counts)
    # Traits with uncorrelated components are independent samples.
    components = np.multiply.outer([*variances, 1.0], np.eye(50))
    tests = []
    for _ in range(SAMPLES // 50):
        data = vc.simulate("(1|a*b)", labels, components, seed=rng)
        tests += [vc.anova(f"y ~ {model}", labels | {"y": data[f"y{k + 1}"]}).tests[term] for k in range(50)]
    p = np.array([test.p_value for test in tests])
    print(f"\n{case}: {np.mean(p < 0.05):.2%} rejected, {np.isnan(p).mean():.2%} without a ratio")
    assert all(test.exact == exact for test in tests)
    if exact:
        for level in (0.05, 0.25, 0.5):
            assert abs(np.mean(p < level) - level) < 3.5 * np.sqrt(level * (1 - level) / len(p))
    elif case == "nested parent, uneven":
        assert np.mean(p < 0.05) < 0.02  # far too conservative, as the table's note warns
    else:
        assert 0.02 < np.mean(p < 0.05) < 0.1
