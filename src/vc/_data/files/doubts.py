"""Values that read without fault, but are probably not what the user means."""

import re
from collections import Counter

import numpy as np
import polars as pl

from ..._base.errors import counted
from ..._base.options import option
from .lines import SPREADSHEET_ERROR
from .request import Chunk, Request, excerpt

_NINES = [10.0**digits - 1 for digits in range(1, 10)] + [9.9, 9.99, 99.9, 99.99, 999.9, 999.99, 9999.9]
_CODES = (0.0, -1.0, *_NINES, *(-code for code in _NINES))
_SAMPLE = 2_000
_LAST_ROWS = 5
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
_UNKNOWN = rf"^(?:NULL|null|None|<NA>|\\N|\?|-|-9+|{SPREADSHEET_ERROR})$"
_ROUNDED = r"^[0-9][.,][0-9]+[eE]\+(?:1[1-9]|[2-9][0-9])$"


def _sample(values: pl.Series) -> pl.Series:
    return values.gather_every(len(values) // _SAMPLE + 1).drop_nulls()


class NumberDoubts:
    """Looks for a code such as 0 or -999 that stands apart from the measurements."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.total = 0
        self.counts: Counter[float] = Counter()
        self.others = np.empty(0)

    def see(self, values: pl.Series) -> None:
        self.total += values.count()
        # A code that stands apart is the least or the greatest value, unless another code lies beyond it.
        if values.min() in _CODES or values.max() in _CODES:
            coded = values.is_in(_CODES)
            self.counts.update(dict(values.filter(coded).alias("code").value_counts().iter_rows()))
            values = values.filter(~coded)
        self.others = np.concatenate([self.others[:: 1 + (len(self.others) > 10 * _SAMPLE)], _sample(values)])

    def notes(self) -> list[str]:
        if not self.counts or len(self.others) < 3:
            return []
        low, high = self.others.min(), self.others.max()
        with np.errstate(over="ignore", invalid="ignore"):
            mean, spread = self.others.mean(), self.others.std()
        # In counts and scores, 0 lies next to 1 and 2 however small their spread is.
        step = 2.0 if (self.others == np.round(self.others)).all() else 0.0
        notes = []
        for code, count in sorted(self.counts.items()):
            gap = max(low - code, code - high)
            apart = gap > (1.5 if count > 2 else 4) * spread
            heaped = count > max(2, 0.01 * self.total) and abs(code - mean) > 3 * spread
            if spread > 0 and gap > step and (apart or heaped):
                notes.append(
                    f"{self.name!r} is {code + 0:.10g} in {counted(count, 'record')}, far from its other "
                    f"values. If that marks a missing value, give "
                    f"{option('missing', {self.name: int(code) if code % 1 == 0 else code})}."
                )
        return notes


class LabelDoubts:
    """Looks for totals taken for records, and for labels that a spreadsheet or an export has changed."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.found: dict[str, str] = {}
        self.whole: set[str] = set()

    def see(self, values: pl.Series, chunk: Chunk, request: Request) -> None:
        if values.dtype != pl.String:
            return
        if not chunk.typed:
            self.check_last_rows(values, chunk, request)
        labels = _sample(values).unique(maintain_order=True)
        for kind, pattern in (("unknown", _UNKNOWN), ("rounded", _ROUNDED)):
            for label in labels.filter(labels.str.contains(pattern)).head(1):
                self.found.setdefault(kind, label)
        if len(self.whole) < 10 * _SAMPLE:
            self.whole.update(labels.filter(labels.str.contains(r"^[0-9]+(?:\.0)?$")))

    def check_last_rows(self, values: pl.Series, chunk: Chunk, request: Request) -> None:
        for record in range(max(0, len(values) - _LAST_ROWS), len(values)):
            label = values[record]
            if label and _SUMMARY.fullmatch(label) and (values == label).sum() == 1:
                raise request.error(
                    f"{excerpt(label)} looks like a summary of the rows above, not a record. Remove the row, "
                    "or rename the label if it is one.",
                    chunk.place(record, self.name),
                )

    def notes(self) -> list[str]:
        notes = []
        if label := self.found.get("unknown"):
            notes.append(
                f"{label!r} was read as a level of {self.name!r}. If it marks a missing value, give it to "
                f"{option('missing')}."
            )
        if label := self.found.get("rounded"):
            notes.append(
                f"{self.name!r} has labels such as {excerpt(label)}, which look like identifiers that a "
                "spreadsheet has rounded. If so, levels have merged: export the column again as text."
            )
        if twins := sorted(label for label in self.whole if f"{label}.0" in self.whole):
            notes.append(
                f"{self.name!r} has both {twins[0]!r} and '{twins[0]}.0'. Labels are text, so these are two "
                "levels: write them alike if they are one."
            )
        return notes
