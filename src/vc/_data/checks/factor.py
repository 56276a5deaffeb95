"""One factor of the finished cells, as the checks see it. Whatever costs a pass is worked out on demand."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property

import numpy as np

from ..._base.arguments import Floats
from ..counts import Counts
from ..labels import Levels

_DIGITS = b"0123456789"


class Factor:
    def __init__(self, name: str, counts: Counts, records: Callable[[], float]) -> None:
        self.name = name
        self.levels: Levels = counts.levels[counts.factors.index(name)]
        self.records = records
        self._counts = counts
        # The labels if some are text, with any others written out. Some may have no records.
        self.texts: list[str] = []
        self.joined = ""
        self.mixed = False
        if not isinstance(self.levels, range) and self.levels.dtype.kind == "O":
            self._read_text(self.levels.tolist())

    def _read_text(self, labels: list[str]) -> None:
        try:
            self.texts, self.joined = labels, "\0".join(labels)
        except TypeError:
            self.mixed = any(isinstance(label, str) for label in labels)
            self.texts = list(map(written, labels)) if self.mixed else []
            self.joined = "\0".join(self.texts)

    @cached_property
    def sizes(self) -> Floats:
        """[code]: its records."""
        sizes = np.bincount(self._counts.codes(self.name), self._counts.table.counts, len(self.levels))
        return np.asarray(sizes, np.float64)

    def size(self, code: int) -> float:
        """The records of one level, at a small part of the cost of `sizes`."""
        return float(self._counts.table.counts[(self._counts.codes(self.name) == code).nonzero()].sum())

    @cached_property
    def alphabet(self) -> frozenset[str]:
        """The characters of the text, but for digits. Most checks are ruled out by it."""
        rest = self.joined.encode(errors="surrogatepass").translate(None, _DIGITS + b"\0")
        return frozenset(rest.decode(errors="surrogatepass"))

    @cached_property
    def _initials(self) -> frozenset[str]:
        """The first character of each label, where that is ASCII."""
        text = np.frombuffer(f"\0{self.joined}\0".encode(errors="surrogatepass"), np.uint8)
        first = np.bincount(text[1:][(text[:-1] == 0).nonzero()]).nonzero()[0]
        return frozenset(chr(byte) if byte else "" for byte in first.tolist())

    @cached_property
    def _lower_alphabet(self) -> frozenset[str]:
        return frozenset("".join(character.lower() for character in self.alphabet) + _DIGITS.decode())

    def may_hold(self, word: str) -> bool:
        """False if no label has this lower-case word within it, in any case."""
        return self._lower_alphabet.issuperset(word) and word in self._lower

    @cached_property
    def _lower(self) -> str:
        return self.joined.lower()

    def matching(self, pattern: re.Pattern[str]) -> list[int]:
        """The codes of the labels that match and have records, in the order of their text."""
        found = [code for code, text in enumerate(self.texts) if pattern.fullmatch(text)]
        return sorted((code for code in found if self.sizes[code]), key=self.texts.__getitem__)

    def find(self, labels: frozenset[str]) -> dict[str, int]:
        """The codes of those labels that are present, as text or as the numbers that it spells."""
        if self.texts:
            possible = any(label[:1] in self._initials for label in labels)
            present = sorted(labels.intersection(self.texts)) if possible else []
            return {label: self.texts.index(label) for label in present}
        numbers = _whole_numbers(labels)
        if isinstance(self.levels, range):
            return {str(number): number - self.levels.start for number in numbers if number in self.levels}
        if self.levels.dtype.kind not in "ifO":
            return {}
        found = ((number, (self.levels == number).nonzero()[0]) for number in numbers)
        return {str(number): int(codes[0]) for number, codes in found if len(codes)}


@cache
def _whole_numbers(labels: frozenset[str]) -> list[int]:
    return [int(label) for label in sorted(labels) if re.fullmatch("0|-?[1-9][0-9]*", label)]


def factors_of(counts: Counts, names: Iterable[str]) -> Iterator[Factor]:
    total: list[float] = []

    def records() -> float:
        if not total:
            total.append(float(counts.table.counts.sum()))
        return total[0]

    return (Factor(name, counts, records) for name in names if name in counts.factors)


def written(label: object) -> str:
    """A label as a file would spell it."""
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)
