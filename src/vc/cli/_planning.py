"""The arguments that `vc design` and `vc search` share."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._base.errors import VCError

if TYPE_CHECKING:
    from .._base.arguments import Floats


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="random terms in quotes, such as '(1|sire/dam)'")
    parser.add_argument(
        "--components",
        action="append",
        required=True,
        metavar="GUESS",
        help="the variances, as 1,0.5,4 or as sire=1,sire:dam=0.5,residual=4; repeat it for several guesses",
    )


def number(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise VCError(f"{option} has {text!r} where a number should be. See --help for its form.") from None


def pairs(texts: Sequence[str], option: str) -> dict[str, str]:
    """NAME=VALUE items, separated by commas."""
    result: dict[str, str] = {}
    for item in (item for text in texts for item in text.split(",")):
        name, _, value = (part.strip() for part in item.rpartition("="))
        if not name:
            raise VCError(f"{option} has {item!r}, which is not of the form NAME=VALUE. Name every item.")
        if name in result:
            raise VCError(f"{option} gives {name!r} twice. Give it once.")
        result[name] = value
    return result


def guesses(texts: Sequence[str], terms: Sequence[str]) -> "Floats":
    """One set of components, or a row for each of several."""
    import numpy as np

    from .._planning.batch import component_sets

    def parsed(text: str, option: str = "--components") -> list[float] | dict[str, float]:
        if "=" in text:
            return {name: number(value, option) for name, value in pairs([text], option).items()}
        return [number(value, option) for value in text.split(",")]

    sets = np.array([component_sets(parsed(text), terms) for text in texts])
    return sets if len(sets) > 1 else np.asarray(sets[0])
