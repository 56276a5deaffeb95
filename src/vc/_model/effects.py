"""The effects of a model, as a level for each row of the data: the columns of X and of Z."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._base.arguments import Floats
from .._data.levels import Labels
from .._data.rows import Rows
from .covariances import Covariance
from .design import DesignColumn, Level, Mask
from .factor_levels import Points
from .formula import Term
from .kinds_of_relationship import Related, Sources, in_use
from .model import MEAN, Model
from .random_design import RandomDesign, random_designs
from .relationships import relate
from .relationships.base import Relationship
from .relationships.identity import Identity

INTERCEPT = "(Intercept)"


@dataclass(frozen=True, eq=False)
class FixedColumns:
    """A column of X for each level, times a covariate if there is one."""

    name: str
    coded: NDArray[np.bool_]  # [level]: False for a reference level, which has no column
    level: Level | None = None  # None if there is no factor
    labels: Labels | None = None
    variable: int | None = None  # the covariate, as a place in the rows' variables
    values: Floats | None = None  # or as each row's value
    margins: tuple[str, ...] = ()  # the names of the earlier ones that it may be centred on
    by_trait: Mask | None = None  # [level, trait]: `coded`, where the traits have their own formulas

    @property
    def has_covariate(self) -> bool:
        return self.variable is not None or self.values is not None


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """A design, a structure and a relationship: Z u, with var(u) = K x G.

    A level's effects are in the order of the columns, then of their choices, then of their traits.
    """

    columns: tuple[DesignColumn, ...]
    covariance: Covariance
    design: RandomDesign  # the columns as the user wrote them
    relationship: Relationship
    labels: Labels  # of the levels, in each copy in turn
    grouping: Term | None = None  # the term whose levels these are, if method 1 can give it a start
    # A term such as env:ped(line) has the same G in so many independent copies. A column's choices then run
    # through the copies, and within each through its own.
    copies: int = 1

    @property
    def width(self) -> int:
        return sum(column.width for column in self.columns)

    @property
    def places(self) -> NDArray[np.intp]:
        """[copy, row of G]: its place among a level's effects."""
        ends = np.cumsum([column.width for column in self.columns])[:-1]
        return np.hstack([each.reshape(self.copies, -1) for each in np.split(np.arange(self.width), ends)])

    @property
    def levels(self) -> int:
        """In all its copies."""
        return self.relationship.levels * self.copies

    def effect_rows(self) -> Iterator[tuple[DesignColumn, Level]]:
        """For each effect of G in turn: its column, and each row's level, or -1 if the row lacks it."""
        for column in self.columns:
            assert column.level is not None
            if column.which is None:
                yield column, column.level
                continue
            copy, choice = np.divmod(column.which, column.choices // self.copies)
            level = column.level + copy * np.int32(self.relationship.levels)
            for each in range(column.choices // self.copies):
                yield column, np.where((choice == each) & (column.level >= 0), level, np.int32(-1))


def fixed_columns(model: Model, rows: Rows) -> Iterator[FixedColumns]:
    """R's treatment contrasts, with the mean first."""
    formula, points = model.formula, Points(rows.counts, rows.unknown, rows.having)
    references, responses = dict(formula.references), formula.responses
    # The right sides, each with the traits that have it.
    sides = [(model, list(range(len(responses))))]
    if formula.parted:
        sides = [(model.of_response(name), [t]) for t, name in enumerate(responses)]
    has_mean = [side.formula.intercept for side, _ in sides]

    def finished(columns: FixedColumns, coded: Mask) -> FixedColumns:
        return replace(
            columns, coded=np.asarray(coded.any(axis=1)), by_trait=coded if formula.parted else None
        )

    if formula.intercept:
        yield finished(FixedColumns(INTERCEPT, np.ones(1, bool)), np.array([has_mean]))
    for term in model.fixed:
        served = [t for t, name in enumerate(responses) if term.term.serves(name)]
        level, labels = points.levels(term.factors, rows.having(served)) if term.factors else (None, None)
        coded = np.zeros((len(labels.columns[0]) if labels else 1, len(sides)), bool)
        for s, (side, traits) in enumerate(sides):
            for own in (each for each in side.fixed if each.name == term.name):
                coded[:, s] = True
                if level is not None and labels is not None:
                    coded[:, s] = points.coded(own, references, level, labels, rows.having(traits))
                    if not term.covariate and coded[:, s].all():
                        # The columns of an interaction without its margins add up to any mean's.
                        coded[0, s], has_mean[s] = not has_mean[s], True
        values = points.values(term.covariate) if term.from_keys else None
        margins = tuple(INTERCEPT if at == MEAN else model.fixed[at].name for at in term.margins)
        yield finished(FixedColumns(term.name, coded, level, labels, term.variable, values, margins), coded)


def random_terms(
    model: Model,
    rows: Rows,
    sources: Sources,
    threads: int,
    progress: Callable[[str], None] | None,
) -> list[RandomTerm]:
    """The sources have been prepared."""
    points = Points(rows.counts, rows.unknown, rows.having)
    designs = random_designs(model, points, len(model.formula.responses))
    related, places, unknown = _relationships(designs, points, sources, threads, progress)
    result, shared = [], dict[object, tuple[Level, Labels]]()
    for design in designs:
        term, having = design.term, rows.having(design.traits)
        if kind := Related.of(term):
            relationship, labels = related[kind], Labels((related[kind].labels,))
            levels = {name: places[kind, name] for name in term.columns}
        else:
            lacking = [unknown[name] for name in term.columns if name in unknown]
            kept = (
                having
                if not lacking
                else ~np.logical_or.reduce(lacking) & (True if having is None else having)
            )
            if (key := (term.columns, design.traits)) not in shared:
                shared[key] = points.levels(term.columns, kept)
            level, labels = shared[key]
            relationship, levels = Identity(labels.columns[0]), {"": level}
        slopes, covariance = design.conditioned(
            rows.counts.table.counts * (1.0 if having is None else having)
        )
        columns = tuple(
            DesignColumn(levels[each.member], each.traits, each.value, each.choice, len(each.regressors))
            for each in slopes
        )
        plain = RandomTerm(columns, covariance, design, relationship, labels, None if kind else term)
        result.append(_copied(plain, *points.levels(term.within, having)) if term.within else plain)
    return result


def _copied(term: RandomTerm, copy: Level, names: Labels) -> RandomTerm:
    """With independent effects in each level of a factor."""
    copies, columns = len(names.columns[0]), []
    for column in term.columns:
        which = copy.clip(0) * np.int32(column.choices) + (0 if column.which is None else column.which)
        columns.append(replace(column, which=which.astype(np.int32), choices=column.choices * copies))
    outer = (np.repeat(each, term.relationship.levels) for each in names.columns)
    labels = Labels((*outer, np.tile(term.labels.columns[0], copies)))
    return replace(term, columns=tuple(columns), labels=labels, copies=copies)


def _relationships(
    designs: Sequence[RandomDesign],
    points: Points,
    sources: Sources,
    threads: int,
    progress: Callable[[str], None] | None,
) -> tuple[dict[Related, Relationship], dict[tuple[Related, str], Level], dict[str, Mask]]:
    """Each matrix in use, and for each of its columns every row's place in it, or -1.

    With the rows whose animal it takes as unknown, which have no effect from any term on that column.
    """
    related, places, unknown = {}, {}, {}
    for kind in in_use(design.term for design in designs):
        traits: dict[str, set[int]] = {}
        for slope in (slope for each in designs if Related.of(each.term) == kind for slope in each.slopes):
            traits.setdefault(slope.member, set()).update(slope.traits)
        found = {
            name: points.levels((name,), points.having(sorted(own)), sort=False)
            for name, own in traits.items()
        }
        labels = {name: each.columns[0] for name, (_, each) in found.items()}
        related[kind], in_matrix = relate(kind, sources, labels, threads, progress)
        for (name, (level, _)), place in zip(found.items(), in_matrix, strict=True):
            places[kind, name] = np.append(place, np.int32(-1))[level]
            if (place < 0).any():
                unknown[name] = (places[kind, name] < 0) & (level >= 0)
    return related, places, unknown
