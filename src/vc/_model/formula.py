"""Formulas in lme4's notation. They are parsed, never evaluated."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

from .._base.errors import VCError, listing

RESIDUAL = "residual"
MAX_TERMS = 40
MAX_FACTORS = 40
_MAX_DEPTH = 30
_TOKEN = re.compile(r"`[^`]+`|[\w.]+|\|\||\S")
_NAME = re.compile(r"`[^`]+`|(?![\d.]+$)[\w.]+")

_Product = tuple[str, ...]


@dataclass(frozen=True)
class Term:
    name: str
    columns: tuple[str, ...]
    random: bool


@dataclass(frozen=True)
class Formula:
    responses: tuple[str, ...]  # empty for a model, which is a right side alone
    terms: tuple[Term, ...]  # in formula order, without the residual
    categorical: frozenset[str]  # the columns written C(x)

    @cached_property
    def random(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if term.random)

    @cached_property
    def fixed(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if not term.random)

    @cached_property
    def components(self) -> tuple[str, ...]:
        """The names of the random terms, then the residual."""
        return (*(term.name for term in self.random), RESIDUAL)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The columns on the right side, in order of first appearance."""
        return _distinct(column for term in self.terms for column in term.columns)

    @cached_property
    def factors(self) -> tuple[str, ...]:
        """The columns that hold labels whatever their type. Each other column is a covariate if numeric."""
        labels = self.categorical.union(*(term.columns for term in self.random))
        return tuple(column for column in self.columns if column in labels)


def parse_formula(text: str, *, need_random: bool = True) -> Formula:
    """A formula with one response or more: `y ~ (1|a)`."""
    formula = parse_model(text, need_random=need_random)
    if not formula.responses:
        raise VCError(f"The formula {text!r} has no response. Write it as 'y ~ {text.lstrip(' ~')}'.")
    return formula


def parse_model(text: str, *, need_random: bool = True) -> Formula:
    """A formula whose left side may be absent: `(1|a) + (1|b)`."""
    if not isinstance(text, str):
        raise VCError(f"A formula is text such as 'y ~ (1|a)', not a {type(text).__name__}. It comes first.")
    formula = _parse(text)
    if need_random and not formula.random:
        example = formula.columns[-1] if formula.columns else "x"
        raise VCError(
            f"The formula {text!r} has no random term, so there is no variance component to estimate. "
            f"A random term has the form (1|x), as in (1|{example})."
        )
    return formula


def random_model(text: str) -> Formula:
    """A model that a table of counts can describe."""
    formula = parse_model(text)
    if formula.fixed:
        raise VCError(
            "A table of counts describes random terms only, so it allows no fixed term. Remove "
            f"{listing(term.name for term in formula.fixed)}, or write a factor as (1|x). With data, vc.fit "
            "takes fixed terms, and its fit.design allows for them."
        )
    return formula


@lru_cache(maxsize=256)
def _parse(text: str) -> Formula:
    return _Parser(text).formula()


def _distinct(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))


class _Parser:
    """Recursive descent. `:` binds tightest, then `*` and `/`, then `+`."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _TOKEN.findall(text)
        self.at = 0
        self.depth = 0
        self.categorical: set[str] = set()

    def peek(self) -> str:
        return self.tokens[self.at] if self.at < len(self.tokens) else ""

    def take(self, token: str) -> bool:
        found = self.peek() == token
        self.at += found
        return found

    def error(self, problem: str) -> VCError:
        return VCError(f"Cannot use the formula {self.text!r}: {problem}")

    def unexpected(self, wanted: str) -> VCError:
        found = repr(self.peek()) if self.peek() else "the end"
        return self.error(
            f"expected {wanted} but found {found}. A formula looks like 'y ~ (1|a) + (1|a:b)', "
            "with backticks around odd column names."
        )

    def expect(self, token: str) -> None:
        if not self.take(token):
            raise self.unexpected(repr(token))

    def formula(self) -> Formula:
        responses = []
        if "~" in self.tokens and not self.take("~"):
            responses.append(self.name())
            while self.take("+"):
                responses.append(self.name())
            self.expect("~")
        pieces = [self.piece()]
        while self.take("+"):
            pieces.append(self.piece())
        if self.peek():
            raise self.unexpected("'+'")
        formula = Formula(tuple(responses), self.collect(pieces), frozenset(self.categorical))
        twice = [name for name in responses if responses.count(name) > 1 or name in formula.columns]
        if twice:
            raise self.error(f"the response {twice[0]!r} appears twice. Remove one of them.")
        if len(formula.columns) > MAX_FACTORS:
            raise self.error(f"it has more than {MAX_FACTORS} columns on its right side. Remove some.")
        return formula

    def collect(self, pieces: list[tuple[bool, list[_Product]]]) -> tuple[Term, ...]:
        """Terms in order. Expansions may overlap, as in (1|a/b) + (1|a/c), but none is written out twice."""
        terms: dict[tuple[bool, frozenset[str]], Term] = {}
        written = set()
        for random, products in pieces:
            for columns in products:
                parts = (c if random or c not in self.categorical else f"C({c})" for c in columns)
                term, key = Term(":".join(parts), columns, random), (random, frozenset(columns))
                if len(products) == 1:
                    if key in written:
                        both = listing([terms[key].name, term.name])
                        raise self.error(f"the terms {both} group the records alike. Remove one of them.")
                    written.add(key)
                terms.setdefault(key, term)
        self.check_size(len(terms))
        names = [term.name for term in terms.values() if term.random] + [RESIDUAL]
        for name in names:
            if names.count(name) > 1:
                raise self.error(f"two components would both be named {name!r}. Rename that column.")
        return tuple(terms.values())

    def check_size(self, terms: int) -> None:
        if terms > MAX_TERMS:
            raise self.error(f"it has more than {MAX_TERMS} terms. Leave out the highest interactions.")

    def piece(self) -> tuple[bool, list[_Product]]:
        """What stands between two plus signs: whether it is random, and its terms."""
        if self.take("1"):
            if self.peek() == "|":
                raise self.error("a random term needs parentheses. Write it as (1|x).")
            return False, []
        if self.peek() in ("0", "-"):
            raise self.error("the mean is always fitted. Remove the '0' or '-1'.")
        bar = self.bar()
        if bar is None:
            return False, sorted(self.product(), key=len)
        if self.tokens[self.at + 1 : bar] != ["1"]:
            raise self.error(
                f"'{' '.join(self.tokens[self.at + 1 : bar])}' before the bar asks for a random slope, which "
                "vc does not fit. Write (1|x) for a random intercept, or use a REML package for slopes."
            )
        self.at = bar + 1
        products = self.sum()
        self.expect(")")
        return True, sorted(products, key=len)

    def bar(self) -> int | None:
        """Where the bar stands, if a parenthesis opens here and holds one."""
        depth = 0
        for at in range(self.at, len(self.tokens)):
            depth += (self.tokens[at] == "(") - (self.tokens[at] == ")")
            if depth == 0:
                break
            if depth == 1 and self.tokens[at] in ("|", "||"):
                return at
        return None

    def unique(self, products: Iterable[_Product]) -> list[_Product]:
        kept: dict[frozenset[str], _Product] = {}
        for product in products:
            kept.setdefault(frozenset(product), _distinct(product))
        self.check_size(len(kept))
        return list(kept.values())

    def sum(self) -> list[_Product]:
        products = self.product()
        while self.take("+"):
            products = self.unique(products + self.product())
        return products

    def product(self) -> list[_Product]:
        left = self.interaction()
        while self.peek() in ("*", "/"):
            if self.take("*"):
                right = self.interaction()
                left = self.unique(left + right + [a + b for b in right for a in left])
            elif self.take("/"):
                outer = _distinct(column for a in left for column in a)
                left = self.unique(left + [outer + b for b in self.interaction()])
        return left

    def interaction(self) -> list[_Product]:
        left = self.atom()
        while self.take(":"):
            right = self.atom()
            left = self.unique(a + b for a in left for b in right)
        return left

    def atom(self) -> list[_Product]:
        if self.take("("):
            self.depth += 1
            if self.depth > _MAX_DEPTH:
                raise self.error("its parentheses nest too deeply. Remove some.")
            products = self.sum()
            self.depth -= 1
            self.expect(")")
            return products
        if self.tokens[self.at : self.at + 2] == ["C", "("]:
            self.at += 2
            column = self.name()
            self.expect(")")
            self.categorical.add(column)
            return [(column,)]
        return [(self.name(),)]

    def name(self) -> str:
        token = self.peek()
        if not _NAME.fullmatch(token):
            raise self.unexpected("a column name")
        self.at += 1
        if self.peek() == "(":
            remedy = {
                "factor": "Write C(x) for a fixed factor.",
                "as.factor": "Write C(x) for a fixed factor.",
                "cbind": "Write several traits as 'milk + fat ~ ...'.",
            }.get(token, "Compute the column first, and name it in the formula.")
            raise self.error(f"{token}(...) is a function call, and formulas are not evaluated. {remedy}")
        return token.strip("`")
