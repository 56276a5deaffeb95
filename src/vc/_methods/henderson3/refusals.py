"""Models that method 3 cannot fit, each with the terms at fault and the way out."""

from collections.abc import Sequence

import numpy as np

from ..._base.errors import VCError, counted, listing
from ..._base.options import option
from ..._model.terms import Effect
from ..._model.variables import lengths
from .model import MAX_REMAINING, Workspace, factors_of
from .spans import NEGLIGIBLE


def check_structure(work: Workspace) -> None:
    """Refuse what the levels and their nesting already rule out, before any matrix is formed."""
    effects, factors = work.model.effects, work.factors
    for at, effect in enumerate(effects):
        if effect.factor is None:
            continue
        if effect.random and factors.levels[effect.factor] == 1:
            raise VCError(
                f"The random term {effect.name!r} has only one level, so it is confounded with the mean and "
                "its variance cannot be estimated. Remove it, or add records from other levels."
            )
        if factors.levels[effect.factor] == factors.n_obs:
            raise VCError(
                f"Every level of {effect.name!r} has one record, so it is confounded with 'residual', which "
                "is left with no degrees of freedom. Remove the term, or add records that share its levels. "
                f"If each trial has a column of its own, stack them with {option('stack')}."
            )
        for earlier in effects[:at] if effect.random else ():
            if earlier.factor is not None and factors.nested(earlier.factor, effect.factor):
                raise _confounded(work, effect, [earlier])
    for stop in range(len(effects), len(work.model.fixed) - 1, -1):
        if not work.is_within_limit(effects[:stop]):
            raise _too_large(work, effects[:stop])


def confounded(work: Workspace, at: int) -> VCError:
    """For a random term that adds no degrees of freedom. It names only the terms that are needed."""
    effect, culprits = work.model.effects[at], list(work.model.effects[:at])
    group = tuple(factors_of([effect]))
    values = np.random.default_rng(0).standard_normal((work.factors.width(group), 1))
    probe = work.factors.spread(group, values)
    # Covariates are allowed their own rounding.
    tolerance = max(NEGLIGIBLE, 10 * lengths(work.span(culprits).residual(probe))[0] / lengths(probe)[0])
    for candidate in culprits[::-1]:
        others = [each for each in culprits if each is not candidate]
        if others and work.is_within_limit(others):
            rest = work.span(others).residual(probe)
            if lengths(rest) <= tolerance * lengths(probe):
                culprits = others
    return _confounded(work, effect, culprits)


def saturated(work: Workspace) -> VCError:
    names = listing(effect.name for effect in work.model.effects)
    model = f"The mean with {names}" if work.model.intercept and names else names or "The mean"
    return VCError(
        f"{model} fits all {counted(work.factors.n_obs, 'record')} exactly, so 'residual' has "
        "no degrees of freedom and the components cannot be told apart. Remove a term, or add records. "
        f"If each trial has a column of its own, stack them with {option('stack')}."
    )


def _confounded(work: Workspace, effect: Effect, culprits: Sequence[Effect]) -> VCError:
    phrases = []
    for random, kind in ((False, "fixed term"), (True, "earlier random term")):
        names = [each.name for each in culprits if each.random == random]
        if names:
            phrases.append(f"the {kind}{'s' * (len(names) > 1)} {listing(names)}")
    pair = factors_of([effect, *culprits])
    if len(culprits) > 1 or len(pair) < 2:
        remedy = "Remove one of them."
    elif work.factors.nested(*pair):
        remedy = "The two group the records alike. Remove one of them."
    else:
        remedy = f"Remove one of them, or make the fixed factor random and write it after {effect.name!r}."
    return VCError(
        f"The random term {effect.name!r} is confounded with {' and '.join(phrases)}: no difference between "
        f"its levels is left to estimate its variance from. {remedy}"
    )


def _too_large(work: Workspace, effects: Sequence[Effect]) -> VCError:
    split = work.split(effects)
    names = {effect.factor: effect.name for effect in effects}
    return VCError(
        f"The model is too large for method 3. After absorbing {names[split.absorbed]!r}, "
        f"{work.factors.width(split.remaining):,} levels remain, in "
        f"{listing(names[factor] for factor in split.remaining)}; the limit is {MAX_REMAINING:,}. "
        f"Use {other_methods(work)}, with no such limit, or remove a term or merge levels."
    )


def other_methods(work: Workspace) -> str:
    """Those that could fit the model."""
    names = ["reml"] if work.model.fixed or not work.model.intercept else ["henderson1", "reml"]
    return " or ".join(option("method", name) for name in names)
