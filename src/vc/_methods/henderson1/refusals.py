"""Why method 1 cannot estimate a model from some records."""

from collections.abc import Sequence

from ..._base.errors import VCError, listing
from ..._base.options import option
from ..._model.formula import Formula


def diagnose(model: Formula, levels: tuple[int, ...], groupings: tuple[int, ...]) -> VCError | None:
    """The plain reasons why a model cannot be estimated, which show before any costly sum."""
    names = model.components
    for t, term in enumerate(model.random):
        if levels[t] == 1:
            return VCError(
                f"The term {term.name!r} has only one level, so it cannot be told from the mean. "
                "Drop it from the formula, or add records from other levels."
            )
    for t, term in enumerate(model.random):
        if levels[t] == levels[-1]:
            unit = "cell" if len(term.columns) > 1 else "level"
            return VCError(
                f"The term {term.name!r} has one record in every {unit}, so it cannot be told from the "
                "residual. Drop it, and the residual will include it, or add repeated records. If each "
                f"trial has a column of its own, stack them with {option('stack')}."
            )
        if groupings.index(groupings[t]) < t:
            return VCError(
                f"The terms {listing([names[groupings.index(groupings[t])], term.name])} group the records "
                "alike, so their components cannot be told apart. Drop one, and the other will include it."
            )
    return None


def singular(terms: Sequence[str]) -> VCError:
    return VCError(
        f"These records cannot tell {listing(terms)} apart: method 1's equations for them are singular. "
        "Drop one of these terms, or add records that cross them."
    )
