"""--components for the commands that take one set: numbers or matrices, in order or by name."""

import argparse
import re
from collections.abc import Iterator, Sequence
from typing import Any

from .._base.errors import VCError
from ._planning import number


def add_components_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--components",
        action="append",
        required=True,
        metavar="VARIANCES",
        help="as 1,0.5,4 or as sire=1,sire:dam=0.5,residual=4; for several traits, as 'sire=[[4,1],[1,2]]'; "
        "named ones may come in several --components",
    )


def components(texts: Sequence[str]) -> dict[str, Any] | list[Any]:
    """As the functions take them."""
    items = [item.rpartition("=") for text in texts for item in _items(text)]
    names, values = [name.strip() for name, _, _ in items], [_value(value.strip()) for _, _, value in items]
    if not any(names):
        if len(texts) > 1:
            raise VCError("Give the values in order in one --components, or name each, as in sire=1.")
        return values
    if not all(names):
        raise VCError("--components names only some of its items. Write each as NAME=VALUE, or name none.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise VCError(f"--components gives {twice[0]!r} twice. Give it once.")
    return dict(zip(names, values, strict=True))


def _items(text: str) -> Iterator[str]:
    """The parts between commas, other than those of cov(calf, dam) or of a matrix."""
    depth = start = 0
    for at, character in enumerate(text):
        depth += (character in "([") - (character in ")]")
        if character == "," and not depth:
            yield text[start:at]
            start = at + 1
    yield text[start:]


def _value(text: str) -> Any:
    if not text.startswith("["):
        return number(text, "--components")
    rows = re.fullmatch(r"\[\s*\[(.*)\]\s*\]", text, re.DOTALL)
    if rows is None:
        raise VCError(f"--components has {text!r} where a matrix should be. Write it as [[4,1],[1,2]].")
    return [[number(x, "--components") for x in row.split(",")] for row in re.split(r"\]\s*,\s*\[", rows[1])]
