"""One table of records, made ready for the kernel."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.arguments import Floats
from .labels import Coded, Levels
from .moments import Moments, summarise
from .places import RecordError

Mask = NDArray[np.bool_]

# How herd books write an unknown animal. Polars reads the pattern as `re` does.
UNKNOWN_ANIMAL = r"^(0+([.,]0+)?|NA|N/A|n/a|#N/A|<NA>|NaN|nan|\.|\*|)$"


@dataclass
class Records:
    factors: dict[str, Coded]  # the keys
    variables: dict[str, Floats]  # the responses, then the covariates
    weights: Floats | None = None
    numbers: dict[str, Floats] = field(default_factory=dict)  # the numeric columns, as they were read
    kinds: dict[str, str] = field(default_factory=dict)
    marked: frozenset[str] = frozenset()  # the columns in which a mark such as 0 became an unknown animal
    by: str | None = None  # the key whose classes each have a residual variance

    def sample(self) -> list[Floats]:
        """A few hundred values of each variable, sorted, with any NaN last."""
        return [np.sort(values[:: len(values) // 256 + 1]) for values in self.variables.values()]

    def moments(self, threads: int, central: bool = False, samples: list[Floats] | None = None) -> Moments:
        origin = np.array([each[len(each) // 2] if len(each) else 0.0 for each in samples or self.sample()])
        logs = 0.0 if self.weights is None else float(np.log(self.weights).sum())
        return summarise(
            self.factors,
            self.variables,
            origin,
            threads,
            weights=self.weights,
            log_weights=logs,
            central=central,
            by=self.by,
        )

    def gaps(self) -> dict[str, Mask]:
        """Which records lack each column, for the columns that some do."""
        gaps = {}
        for name, values in self.numbers.items():
            if not (finite := np.isfinite(values)).all():
                check_finite(name, values)
                gaps[name] = ~finite
        return gaps | {name: c.missing for name, c in self.factors.items() if c.missing is not None}

    def take(self, rows: Mask | NDArray[np.intp] | slice, whole: bool = True) -> Records:
        """Some of the records: `whole`, or else only what their moments need."""
        factors = {}
        for name, coded in self.factors.items():
            missing = coded.missing[rows] if whole and coded.missing is not None else None
            gaps = missing if missing is not None and missing.any() else None
            factors[name] = replace(coded, values=coded.values[rows], missing=gaps)
        return Records(
            factors,
            {name: values[rows] for name, values in self.variables.items()},
            None if self.weights is None else self.weights[rows],
            {name: values[rows] for name, values in self.numbers.items()} if whole else {},
            self.kinds,
            self.marked,
            self.by,
        )

    def complete(self, gaps: Mapping[str, Mask]) -> tuple[Records, dict[str, int], int]:
        """The records that lack nothing, how many lack each column, and how many lack any."""
        if not gaps:
            return self, {}, 0
        keep = ~np.logical_or.reduce(list(gaps.values()))
        lacking = Counter({name: int(np.count_nonzero(gap)) for name, gap in gaps.items()})
        return self.take(keep, whole=False), dict(+lacking), len(keep) - int(np.count_nonzero(keep))

    def partial(
        self,
        unusable: Callable[[Collection[str]], Collection[str] | None],
        gaps: Mapping[str, Mask],
        threads: int,
    ) -> Iterator[tuple[frozenset[str], Records]]:
        """The incomplete records that a likelihood can use, by the columns that they lack.

        `unusable` gives the traits that are lost with some columns, or None if all are.
        """
        optional = [name for name in gaps if unusable({name}) is not None]
        if not optional:
            return
        usable = np.logical_or.reduce([gaps[name] for name in optional])
        for name in gaps.keys() - optional:
            usable &= ~gaps[name]
        rows = np.flatnonzero(usable if self.weights is None else usable & ~np.isnan(self.weights))
        table, pattern = _core.group(
            [(gaps[name][rows].astype(np.int32), 0, 2) for name in optional], threads
        )
        ends = np.cumsum(table.counts).astype(np.intp)
        for own in np.split(rows[np.argsort(pattern, kind="stable")], ends)[:-1]:
            lacking = frozenset(name for name in optional if gaps[name][own[0]])
            if (lost := unusable(lacking)) is not None:
                part = self.take(own, whole=False)
                part.factors = {name: c for name, c in part.factors.items() if name not in lacking}
                variables = part.variables.items()
                part.variables = {name: v for name, v in variables if not (name in lost or np.isnan(v[0]))}
                yield lacking, part


def unknown_animals(levels: Levels) -> NDArray[np.intp]:
    """The codes of the labels that stand for no animal."""
    if isinstance(levels, range):
        return np.array([levels.index(0)] if 0 in levels else [], np.intp)
    if levels.dtype.kind in "iuf":
        return np.flatnonzero(levels == 0)
    is_mark = re.compile(UNKNOWN_ANIMAL).match
    codes = np.flatnonzero(_core.objects_other_than_names(np.ascontiguousarray(levels, object)))
    labels = levels[codes].tolist()
    try:  # for text alone, a million animals take no step in Python
        marks = np.fromiter(map(is_mark, map(str.strip, labels)), bool, len(labels))
    except TypeError:
        marks = np.array([bool(is_mark(x.strip())) if isinstance(x, str) else x == 0 for x in labels], bool)
    return codes[marks]


def check_finite(name: str, values: Floats) -> None:
    if (infinite := np.isinf(values)).any():
        raise RecordError(
            int(infinite.argmax()),
            f"Column {name!r} is infinite in {{place}}. Correct that value, or make it NaN to drop the "
            "record.",
        )
