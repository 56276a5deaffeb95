"""From a formula and its cells to a model on plain arrays."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.arguments import Floats
from .._base.errors import VCError
from .._data.cells import Cells
from .._data.labels import as_array
from .formula import Formula, Term
from .variables import Variables

Codes: TypeAlias = NDArray[np.integer[Any]]


@dataclass(frozen=True)
class Effect:
    name: str
    random: bool
    factor: int | None = None  # its place in Factors, which starts with the mean
    covariate: int | None = None


@dataclass(frozen=True)
class Terms:
    """The terms of a model on its cells."""

    effects: tuple[Effect, ...]  # the fixed ones first
    counts: Floats  # [cell]
    codes: tuple[Codes, ...]  # [factor][cell], without the mean
    variables: Variables

    @property
    def fixed(self) -> tuple[Effect, ...]:
        return tuple(effect for effect in self.effects if not effect.random)

    @property
    def random(self) -> tuple[Effect, ...]:
        return tuple(effect for effect in self.effects if effect.random)


def read_terms(formula: Formula, cells: Cells, threads: int) -> Terms:
    traits = len(formula.responses)
    labelled = _numeric_labels(formula, cells)
    covariates = [*cells._variables[traits:], *labelled]
    effects, codes = [], []
    for term in formula.fixed + formula.random:
        slopes = [column for column in term.columns if column in covariates and not term.random]
        if not slopes:
            codes.append(_codes(cells, term, threads))
            effects.append(Effect(term.name, term.random, factor=len(codes)))
        elif len(term.columns) == 1:
            effects.append(Effect(term.name, term.random, covariate=covariates.index(slopes[0])))
        else:
            raise VCError(
                f"The interaction {term.name!r} involves the covariate {slopes[0]!r}, and vc forms only "
                "those of factors. Compute each product as a column and name it in the formula or, if the "
                f"values are labels, write C({slopes[0]})."
            )
    means = np.column_stack([cells._means, *labelled.values()])
    within, origin = (np.pad(each, (0, len(labelled))) for each in (cells._within, cells._origin))
    _check_sizes([*cells._variables, *labelled], means, within, origin)
    counts = np.array(cells._counts.table.counts)
    return Terms(tuple(effects), counts, tuple(codes), Variables.of(counts, means, within, origin, traits))


def _codes(cells: Cells, term: Term, threads: int) -> Codes:
    """Each cell's level, with none unused, in the type that SciPy takes for an index."""
    codes = _core.group(cells._counts.columns(term.columns), threads)[1]
    return codes.astype(np.int32 if len(codes) < 2**30 else np.int64)


def _numeric_labels(formula: Formula, cells: Cells) -> dict[str, Floats]:
    """Each cell's value of the covariates that a random term uses as labels, as in year + (1|year)."""
    counts, result = cells._counts, {}
    bare = {column for term in formula.fixed for column in term.columns} - formula.categorical
    shared = {column for term in formula.random for column in term.columns} & bare
    for name in sorted(shared):
        used, codes = np.unique(counts.codes(name), return_inverse=True)
        labels = as_array(counts.levels[counts.factors.index(name)])[used]
        try:
            # Labels from a file are text, whatever they spell.
            values = labels.astype(float)
        except (TypeError, ValueError, OverflowError):
            continue
        if labels.dtype.kind not in "Mm" and np.isfinite(values).all():
            result[name] = values[codes]
    return result


def _check_sizes(names: list[str], means: Floats, within: Floats, origin: Floats) -> None:
    sizes = np.max([np.abs(means).max(axis=0), np.sqrt(np.abs(within.diagonal())), np.abs(origin)], axis=0)
    for name, size in zip(names, sizes, strict=True):
        if not size < 1e140 or 0 < size < 1e-140:
            raise VCError(
                f"The values of {name!r} are too {'small' if size < 1 else 'large'} for their squares to be "
                "held as doubles. Rescale them."
            )
