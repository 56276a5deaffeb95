"""What method 3 refuses, and what it notes."""

import numpy as np
import pytest

import vc
from vc._methods.henderson3 import absorption

pytestmark = pytest.mark.usefixtures("each_way")

AT = np.arange(60)
DATA = {
    "y": np.sin(AT),
    "herd": AT // 6,
    "region": AT // 30,
    "farm": -(AT // 6),
    "sire": AT % 4,
    "sex": np.array(["f", "m", "m"] * 20),
    "age": np.cos(AT),
    "north": 0.25 + 0.1 * (AT // 30),
    "parity": AT % 3 + 1,
    "one": np.zeros(60, int),
    "animal": AT,
}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("sex + C(herd) + (1|region)", r"'region' is confounded with the fixed term 'C\(herd\)'.*random"),
        ("C(farm) + (1|herd)", r"'herd' is confounded with the fixed term 'C\(farm\)'.*alike"),
        ("sex + (1|herd) + (1|farm)", "earlier random term 'herd'.*alike"),
        ("age + north + sex + (1|region)", "'region' is confounded with the fixed term 'north':"),
        ("sex + (1|one)", "'one' has only one level"),
        ("sex + (1|animal)", "'animal' has one record.*no degrees of freedom"),
        ("C(animal) + (1|sire)", r"'C\(animal\)' has one record"),
    ],
)
def test_refusals_name_the_terms(model, message):
    with pytest.raises(vc.VCError, match=message):
        vc.fit(f"y ~ {model}", DATA)


def test_terms_that_confound_only_together_are_all_named():
    a, b = np.tile([0, 1, 0], 10), np.tile([0, 0, 1], 10)
    data = {"a": a, "b": b, "c": a + 2 * b, "x": np.cos(AT[:30]), "y": np.sin(AT[:30])}
    with pytest.raises(vc.VCError, match=r"'c' .* the fixed term 'C\(a\)' and the earlier random term 'b':"):
        vc.fit("y ~ x + C(a) + (1|b) + (1|c)", data)


def test_a_model_that_fits_every_record_is_refused():
    data = {"a": [0, 0, 1, 1], "b": [0, 1, 1, 2], "y": [1.0, 2.0, 4.0, 8.0]}
    with pytest.raises(vc.VCError, match=r"'C\(a\)' and 'b' fits all 4 records.*no degrees of freedom"):
        vc.fit("y ~ C(a) + (1|b)", data)


def test_too_many_remaining_levels_are_refused_before_any_factorisation(monkeypatch):
    monkeypatch.delattr(absorption.FactorSpan, "_factorise")
    at = np.arange(60_000)
    data = {"herd": at // 3, "sire": at % 12_001, "y": np.sin(at)}
    with pytest.raises(
        vc.VCError,
        match=r"'C\(herd\)', 12,001 levels remain, in 'sire'; the limit is 12,000. Use method=.reml",
    ):
        vc.fit("y ~ C(herd) + (1|sire)", data)
    with pytest.raises(vc.VCError, match='method="henderson1" or method="reml"'):
        vc.fit("y ~ (1|herd) + (1|sire)", data, method="henderson3")


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_a_covariate_whose_squares_do_not_fit_is_refused(scale):
    with pytest.raises(vc.VCError, match="'age'"):
        vc.fit("y ~ age + (1|sire)", DATA | {"age": DATA["age"] * scale})


def notes(model):
    return " ".join(vc.fit(f"y ~ {model}", DATA).notes)


def test_the_order_of_random_terms_is_noted():
    assert "order" in notes("sex + (1|sire) + (1|herd)")


def test_a_covariate_of_few_whole_numbers_points_to_a_factor():
    assert "C(parity)" in notes("parity + (1|sire)")
    assert "C(" not in notes("age + north + (1|sire)")
