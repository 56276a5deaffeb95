"""Ratios of components as the command line writes them: h2=4*sire/(sire+residual)."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.arguments import Floats, position
from .._base.errors import VCError

_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.:])")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|(?:`[^`]+`|[\w.:])+|\S")
_MAX_TOKENS = 400


class Ratio(NamedTuple):
    name: str
    top: Floats
    bottom: Floats


def parse_ratio(text: str, terms: Sequence[str]) -> Ratio:
    """[NAME=]TOP[/BOTTOM], each a weighted sum of components. The bottom is their total by default."""
    name, expression = text.split("=", 1) if re.match(r"[^`=]*=", text) else ("", text)
    parser = _Parser(text, expression, terms)
    if "/" in parser.tokens:
        top = parser.scaled()
        parser.expect("/")
        bottom = parser.atom()
    else:
        top, bottom = parser.sum(), np.ones(len(terms))
    parser.expect("")
    if not (bottom > 0).any():
        raise parser.error("Its denominator has no positive weight.")
    whole = expression.strip()
    if "/" not in parser.tokens:
        whole = f"({whole})/total" if {"+", "-"} & set(parser.tokens) else f"{whole}/total"
    return Ratio(name.strip() or whole, top, bottom)


class _Parser:
    def __init__(self, text: str, expression: str, terms: Sequence[str]) -> None:
        self.text, self.terms = text, terms
        self.tokens = [*_TOKEN.findall(expression), ""]
        self.at = 0
        if len(self.tokens) > _MAX_TOKENS:
            raise self.error("It is too long.")

    def error(self, problem: str) -> VCError:
        return VCError(
            f"Cannot use the ratio {self.text!r}. {problem} Write it like '4*sire' or "
            "'h2=4*sire/(sire+residual)', with parentheses around a sum on either side of a slash."
        )

    def unexpected(self) -> VCError:
        token = self.tokens[self.at]
        return self.error(f"{token!r} is out of place." if token else "It ends too soon.")

    def take(self, token: str) -> bool:
        found = self.tokens[self.at] == token
        self.at += found
        return found

    def expect(self, token: str) -> None:
        if not self.take(token):
            raise self.unexpected()

    def sum(self) -> Floats:
        weights = self.scaled()
        while (sign := self.take("+") or -self.take("-")) != 0:
            weights = weights + sign * self.scaled()
        return weights

    def number(self) -> float:
        token = self.tokens[self.at]
        if not _NUMBER.fullmatch(token) or not math.isfinite(float(token)):
            raise self.unexpected()
        self.at += 1
        return float(token)

    def scaled(self) -> Floats:
        weight = 1.0
        if _NUMBER.fullmatch(self.tokens[self.at]):
            weight = self.number()
            self.expect("*")
        weights = weight * self.atom()
        return weights * self.number() if self.take("*") else weights

    def atom(self) -> Floats:
        if self.take("("):
            weights = self.sum()
            self.expect(")")
            return weights
        token = self.tokens[self.at]
        if not re.match(r"[\w.]|`.", token) or _NUMBER.fullmatch(token):
            raise self.unexpected()
        self.at += 1
        name = token.replace("`", "")
        if name == "total" and name not in self.terms:
            return np.ones(len(self.terms))
        return np.where(np.arange(len(self.terms)) == position(name, self.terms), 1.0, 0.0)
