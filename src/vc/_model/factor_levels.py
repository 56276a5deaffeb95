"""The cells that a design is built on, and the levels that its factors have among them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._base.arguments import Floats
from .._base.errors import unknown
from .._data.counts import Counts
from .._data.labels import as_array, sorted_order
from .._data.levels import Labels, term_levels
from .covariates import Covariate
from .design import Level, Mask
from .expressions import quoted
from .model import FixedTerm, Model
from .regressors import label_text


@dataclass(frozen=True, eq=False)
class Points:
    counts: Counts
    unknown: Mapping[str, int] = field(default_factory=dict)  # for a key that some cells lack, their code
    having: Callable[[Sequence[int]], Mask | None] = lambda traits: None  # any of them; None if all do

    def values(self, covariate: Covariate) -> Floats:
        return covariate.on({name: self.numbers(name) for name in covariate.columns})

    def numbers(self, column: str) -> Floats:
        """Each cell's value of a numeric key, or NaN."""
        values = self.counts.numbers(column)
        if column in self.unknown:
            values[self.counts.codes(column) == self.unknown[column]] = np.nan
        return values

    def texts(self, column: str) -> list[str]:
        """A factor's labels, in order."""
        return list(map(label_text, self.levels((column,))[1].tolist()))

    def levels(
        self, columns: tuple[str, ...], kept: Mask | None = None, *, sort: bool = True
    ) -> tuple[Level, Labels]:
        """In the order of the labels, if `sort`. A cell that is not `kept`, or lacks a label, has none."""
        level, labels = _levels(self.counts, columns, sort)
        for name in self.unknown.keys() & columns:
            known = self.counts.codes(name) != self.unknown[name]
            kept = known if kept is None else kept & known
        if kept is None or kept.all():
            return level, labels
        used = np.zeros(len(labels.columns[0]), bool)
        used[level[kept]] = True
        number = (np.cumsum(used) - 1).astype(np.int32)
        return np.where(kept, number[level], np.int32(-1)), Labels(
            tuple(each[used] for each in labels.columns)
        )

    def coded_levels(
        self, term: FixedTerm, references: Mapping[str, str], traits: Sequence[int]
    ) -> tuple[Level, Labels, Mask]:
        """Among the cells with any of these traits, and whether treatment contrasts give each a column."""
        kept = self.having(traits)
        level, labels = self.levels(term.factors, kept)
        return level, labels, self.coded(term, references, level, labels, kept)

    def coded(
        self, term: FixedTerm, references: Mapping[str, str], level: Level, labels: Labels, kept: Mask | None
    ) -> Mask:
        """[level]: False if it holds a reference level: by default the first among the cells `kept`."""
        coded = np.ones(len(labels.columns[0]), bool)
        for name, contrasted in zip(term.factors, term.contrasts, strict=True):
            if contrasted or name in references:
                alone = len(term.factors) == 1 and kept is None
                own, names = (level, labels) if alone else self.levels((name,), kept)
                reference = reference_level(name, names, references[name]) if name in references else 0
                coded[level[(own == reference) & (level >= 0)]] &= not contrasted
        return coded


def reference_level(factor: str, labels: Labels, reference: str) -> int:
    texts = list(map(label_text, labels.tolist()))
    if reference in texts:
        return texts.index(reference)
    for at, text in enumerate(texts):
        try:
            if float(text) == float(reference):
                return at
        except ValueError:
            continue
    raise unknown(f"level of {factor!r}", reference, texts)


def reference_notes(model: Model, points: Points, declared: Mapping[str, str]) -> Iterator[str]:
    """On each factor whose type puts first another level than the reference, which is the first in order."""
    terms = [*model.fixed, *(each for term in model.formula.random for each in model.slopes(term))]
    measured = {name for term in terms for name, has in zip(term.factors, term.contrasts, strict=True) if has}
    for name in sorted(measured.intersection(declared) - dict(model.formula.references).keys()):
        texts = points.texts(name)
        first = next((text for text in texts if declared[name] in (text, f"{text}.0")), texts[0])
        if first != texts[0]:
            yield (
                f"The reference level of {name!r} is {texts[0]!r}, the first when sorted, though its type "
                f'puts {first!r} first. Write C({quoted(name)}, ref="{first}") to measure from that.'
            )


def _levels(counts: Counts, columns: tuple[str, ...], sort: bool) -> tuple[Level, Labels]:
    if len(columns) > 1:
        level, labels = term_levels(counts, columns, by_value=True)
        return level.astype(np.int32, copy=False), labels
    codes, known = counts.codes(columns[0]), counts.levels[counts.factors.index(columns[0])]
    used = np.zeros(len(known), bool)
    used[codes] = True
    order = (
        sorted_order(known, by_value=True) if sort and not isinstance(known, range) else np.arange(len(known))
    )
    order = order[used[order]]
    number = np.zeros(len(known), np.int32)
    number[order] = np.arange(len(order))
    return number[codes], Labels((as_array(known)[order],))
