import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import vc
from vc._model.formula import parse_formula


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("(1|a/b/c)", "a a:b a:b:c"),
        ("(1|a*b*c)", "a b c a:b a:c b:c a:b:c"),
        ("(1|b:a) + ( 1 | a )", "b:a a"),
        ("1 + (1|a/b) + (1|a/c)", "a a:b a:c"),
        ("(1|(a*b)/c)", "a b a:b a:b:c"),
        ("(1|a/(b+c))", "a a:b a:c"),
        ("C(year)*sex + age + (1|ram)", "C(year) sex C(year):sex age ram"),
        ("(1|`a|b~c`:herd.year) + (1|père)", "a|b~c:herd.year père"),
    ],
)
def test_terms(right, names):
    assert [term.name for term in parse_formula(f"y ~ {right}").terms] == names.split()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ sire", r"no random term.*\(1\|x\)"),
        ("y ~ 1|a", "needs parentheses"),
        ("y ~ (age|a)", "random slope"),
        ("y ~ (1 + age || a)", "random slope"),
        ("(1|a)", "no response"),
        ("y ~ (1|a", "expected '\\)'"),
        ("y ~ (1|a) (1|b)", "expected '\\+'"),
        ("y ~ __import__('os') + (1|a)", "not evaluated"),
        ("y ~ (1|a:b) + (1|b:a)", "'a:b' and 'b:a' group the records alike"),
        ("y ~ (1|y)", "appears twice"),
        ("y ~ (1|residual)", "Rename"),
        ("y ~ (1|a*b*c*d*e*f)", "more than 40 terms"),
        ("y ~ (1|" + "(" * 2000 + "a" + ")" * 2001, "too deeply"),
        (None, "A formula is text"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(formula, message):
    with pytest.raises(vc.VCError, match=message):
        parse_formula(formula)


@given(st.lists(st.sampled_from([*"()|+*/:~`1-", "a", "b", "C(", "(1|", "(1|a)"]), max_size=12))
def test_any_text_is_parsed_or_refused(tokens):
    with contextlib.suppress(vc.VCError):
        assert parse_formula("y ~ " + "".join(tokens)).components[-1] == "residual"
