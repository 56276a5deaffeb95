"""One table of records, made ready for the kernel."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arguments import Floats
from .._base.errors import VCError
from .._model.formula import Formula
from . import columns as _columns
from .labels import Coded


@dataclass
class Records:
    factors: dict[str, Coded]
    variables: dict[str, Floats]  # the responses, then the covariates

    @classmethod
    def read(cls, formula: Formula, data: Any, threads: int) -> "Records":
        columns = _columns.select(data, formula.responses + formula.columns)
        bare = [name for name in formula.columns if name not in formula.factors]
        covariates = [name for name in bare if _columns.is_numeric(columns[name])]
        variables = {name: _columns.floats(columns[name], name) for name in (*formula.responses, *covariates)}
        labelled = [name for name in formula.columns if name not in covariates]
        return cls({name: _columns.labels(columns[name], name, threads) for name in labelled}, variables)

    def sample(self) -> list[Floats]:
        """A few hundred values of each variable, sorted, with any NaN last."""
        return [np.sort(values[:: len(values) // 256 + 1]) for values in self.variables.values()]

    def complete(self) -> tuple["Records", dict[str, int], int]:
        """The records that lack nothing, how many lack each column, and how many lack any."""
        gaps: dict[str, NDArray[np.bool_]] = {}
        for name, values in self.variables.items():
            finite = np.isfinite(values)
            if finite.all():
                continue
            gaps[name] = ~finite
            infinite = np.flatnonzero(np.isinf(values))
            if len(infinite):
                raise VCError(
                    f"Column {name!r} is infinite in record {infinite[0] + 1:,}. "
                    "Correct that value, or make it NaN to drop the record."
                )
        gaps |= {name: coded.missing for name, coded in self.factors.items() if coded.missing is not None}
        if not gaps:
            return self, {}, 0
        keep = ~np.logical_or.reduce(list(gaps.values()))
        factors = {name: Coded(c.values[keep], c.offset, c.levels) for name, c in self.factors.items()}
        kept = Records(factors, {name: values[keep] for name, values in self.variables.items()})
        lacking = {name: int(np.count_nonzero(gap)) for name, gap in gaps.items()}
        return kept, lacking, len(keep) - int(np.count_nonzero(keep))


def label_notes(factors: Mapping[str, Coded]) -> list[str]:
    """Notes on labels that may not mean what they seem to."""
    notes = []
    for name, coded in factors.items():
        labels = coded.levels
        if isinstance(labels, range):
            continue
        if labels.dtype.kind == "f" and np.any(np.isfinite(labels) & (np.abs(labels) > 2.0**53)):
            notes.append(
                f"The labels of {name!r} are floats beyond 2^53, where different identifiers round to one "
                "value. Read that column as text or as integers."
            )
        if labels.dtype.kind == "O" and "" in labels.tolist():
            notes.append(f"Empty text is a level of {name!r}. If it means unknown, replace it with None.")
    return notes
