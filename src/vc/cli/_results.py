"""A fit with what the command was asked to add, as a report, as JSON and as rows."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._base.report import Report, Table, limits, numbers
from .._results.fit import Fit
from .._results.ratios import Ratio
from .._results.result import DEFAULT_LEVEL
from .._results.traits import Traits


class Shown:
    def __init__(self, result: Fit | Traits, ratios: Sequence[Ratio], level: float, sd: bool) -> None:
        self.result, self.level, self.sd = result, level, sd
        fits = [result] if isinstance(result, Fit) else [result[trait] for trait in result if ratios]
        self.ratios = [
            (fit._response, ratio.name, fit.ratio(ratio.top, over=ratio.bottom, level=level))
            for fit in fits
            for ratio in ratios
        ]
        self.ratio_notes = [
            f"The ratio {name!r} is NaN for {trait!r}, since the estimate of its denominator is not positive."
            for trait, name, estimate in self.ratios
            if math.isnan(estimate.value)
        ]

    @property
    def notes(self) -> list[str]:
        return self.result.notes + self.ratio_notes

    def report(self) -> Report:
        report = self.result._report(self.level, self.sd)
        if not self.ratios:
            return report
        first = 1 if isinstance(self.result, Fit) else 0
        header = ["trait", "ratio", "estimate", "std. error", *limits(self.level)]
        rows = [[trait, name, *numbers(r, r.std_error)][first:] for trait, name, r in self.ratios]
        table = Table("", header[first:], rows, labels=2 - first)
        return replace(report, notes=[*report.notes, *self.ratio_notes], tables=[*report.tables, table])

    def to_dict(self) -> dict[str, Any]:
        result = self.result.to_dict(level=self.level, sd=self.sd)
        result["notes"] += self.ratio_notes
        if self.level != DEFAULT_LEVEL:
            result["level"] = self.level
        if self.ratios:
            result["ratios"] = [
                {"name": name, "trait": trait, **estimate._asdict()} for trait, name, estimate in self.ratios
            ]
        return result

    def rows(self) -> list[dict[str, Any]]:
        """The rows of the data frame, then one for each ratio, with its name as the term."""
        rows = self.result._rows(self.level, self.sd)
        for trait, name, (value, error, lower, upper) in self.ratios:
            known = dict(
                trait=trait, other=trait, term=name, estimate=value, std_error=error, lower=lower, upper=upper
            )
            rows.append({column: known.get(column) for column in rows[0]})
        return rows
