import itertools
import json

import numpy as np
import pytest
from reference import Method1, assert_close

import vc

TERMS = ["a", "b", "a:b"]
FORMULA = "x + y + z ~ (1|a*b)"


def traits(seed=0, size=150):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(0, 9, size), rng.integers(0, 7, size)
    mix = np.array([[1, 0.5, -0.3], [0, 1, 0.2], [0, 0, 1]])
    values = sum((rng.normal(size=(c.max() + 1, 3)) @ mix)[c] for c in (a, b, a * 7 + b, np.arange(size)))
    return {"a": a, "b": b} | dict(zip("xyz", values.T + 100, strict=True))


def test_estimates_and_their_covariances_match_the_stacked_matrices():
    data = traits()
    both, truth = vc.fit_traits(FORMULA, data), Method1(data, TERMS)
    assert not both.notes
    y = np.array([data[name] - 100 for name in "xyz"])
    assert_close(both.estimates, y @ truth.q @ y.T)

    v = sum(np.kron(s, g) for s, g in zip(both.estimates, truth.g, strict=True))
    unit = np.eye(3)
    keys = [(p, i, j) for p in range(4) for i, j in itertools.product(range(3), repeat=2)]
    forms = np.array(
        [
            np.kron(np.outer(unit[i], unit[j]) + np.outer(unit[j], unit[i]), truth.q[p]) @ v / 2
            for p, i, j in keys
        ]
    )
    expected = 2 * forms.reshape(36, -1) @ forms.mT.reshape(36, -1).T
    assert_close(both.covariance.reshape(36, 36), expected)
    assert_close(both.std_errors.ravel(), np.sqrt(expected.diagonal()))


def test_each_trait_is_its_own_fit():
    data = traits()
    own, alone = vc.fit_traits(FORMULA, data)["y"], vc.fit("y ~ (1|a*b)", data)
    assert_close(own.estimates, alone.estimates)
    assert_close(own.covariance, alone.covariance)


def test_twenty_traits():
    data = traits()
    mix = np.random.default_rng(0).normal(size=(20, 3))
    many = {f"t{k}": row @ [data[name] for name in "xyz"] for k, row in enumerate(mix)}
    result = vc.fit_traits(" + ".join(many) + " ~ (1|a*b)", data | many)
    assert_close(result.estimates, mix @ vc.fit_traits(FORMULA, data).estimates @ mix.T)


@pytest.mark.parametrize(("term", "weights"), [("a", [1, 0, 0, 0]), ("phenotypic", [1, 1, 1, 1])])
def test_a_correlation_has_the_delta_methods_error(term, weights):
    both = vc.fit_traits(FORMULA, traits())

    def correlation(estimates):
        s = np.tensordot(weights, estimates, 1)
        return s[0, 2] / np.sqrt(s[0, 0] * s[2, 2])

    steps = 1e-6 * np.eye(36).reshape(36, 4, 3, 3)
    gradient = (
        np.array([correlation(both.estimates + h) - correlation(both.estimates - h) for h in steps]) / 2e-6
    )
    r = both.correlation(term, "x", "z")
    assert_close(r.value, correlation(both.estimates))
    assert_close(r.std_error, np.sqrt(gradient @ both.covariance.reshape(36, 36) @ gradient), 1e-7)
    assert -1 <= r.lower < r.value < r.upper <= 1


def test_incomplete_records_are_counted():
    data = traits()
    data["x"][:4], data["z"][2:9] = np.nan, np.nan
    both = vc.fit_traits(FORMULA, data)
    assert (both.n_obs, both.n_dropped) == (141, 9)
    assert "'x' in 4, 'z' in 7" in both.notes[0]
    assert "complete in all 3 traits are used: 141 of 150" in both.notes[1]
    assert_close(both.estimates, vc.fit_traits(FORMULA, {k: v[9:] for k, v in data.items()}).estimates)


def test_impossible_correlations_are_noted():
    g, noise = np.repeat([0, 1, 2], 2), np.tile([1, -1], 3)
    data = {"g": g, "x": 2 * g + noise, "y": 2 * g - noise, "z": noise}
    both = vc.fit_traits("x + y + z ~ (1|g)", data)
    assert both.correlation("g", "x", "y").value == pytest.approx(5 / 3)
    assert np.isnan(both.correlation("g", "x", "z")).all()
    notes = " ".join(both.notes)
    assert "g variance of 'z' is not positive" in notes
    assert "g correlation of 'x with y' is outside [-1, 1]" in notes
    assert "NaN" in str(both)
    assert json.loads(json.dumps(both.to_dict(), allow_nan=False))["correlations"][3]["value"] is None
    assert both.to_frame().height == 12
    with pytest.raises(vc.VCError, match="no trait 'w'"):
        both["w"]
