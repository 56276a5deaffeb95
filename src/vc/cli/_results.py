"""A fit with the ratios that were asked for, as a report, as JSON and as rows."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._base.report import Report, Table, number
from .._results.fit import Fit
from .._results.traits import Traits
from ._ratios import Ratio

DEFAULT_LEVEL = 0.95


class Result:
    def __init__(self, traits: Traits, ratios: Sequence[Ratio], level: float) -> None:
        self.fits = {trait: traits[trait] for trait in traits.traits}
        self.whole: Fit | Traits = traits if len(self.fits) > 1 else self.fits[traits.traits[0]]
        self.level = level
        self.ratios = [
            (trait, ratio.name, fit.ratio(ratio.top, over=ratio.bottom, level=level))
            for trait, fit in self.fits.items()
            for ratio in ratios
        ]
        self.notes = self.whole.notes + [
            f"The ratio {name!r} is NaN for {trait!r}, since the estimate of its denominator is not positive."
            for trait, name, estimate in self.ratios
            if math.isnan(estimate.value)
        ]

    def report(self) -> Report:
        report = self.whole._report(self.level)
        tables = list(report.tables)
        if self.ratios:
            first = 0 if len(self.fits) > 1 else 1
            bounds = [f"{100 * self.level:.10g}% {side}" for side in ("lower", "upper")]
            header = ["trait", "ratio", "estimate", "std. error", *bounds]
            rows = [
                [trait, name, *(number(x, estimate.std_error) for x in estimate)][first:]
                for trait, name, estimate in self.ratios
            ]
            tables.append(Table("", header[first:], rows, labels=2 - first))
        return replace(report, notes=self.notes, tables=tables)

    def to_dict(self) -> dict[str, Any]:
        result: dict[str, Any] = self.whole.to_dict(level=self.level) | {"notes": self.notes}
        if self.level != DEFAULT_LEVEL:
            result["level"] = self.level
        if self.ratios:
            result["ratios"] = [
                {"name": name, "trait": trait, **estimate._asdict()} for trait, name, estimate in self.ratios
            ]
        return result

    def rows(self) -> list[dict[str, Any]]:
        """The rows of the data frame, then one for each ratio, with its name as the term."""
        rows = self.whole.to_frame(level=self.level).to_dicts()
        for trait, name, (value, error, lower, upper) in self.ratios:
            known = dict(
                trait=trait, other=trait, term=name, estimate=value, std_error=error, lower=lower, upper=upper
            )
            rows.append({column: known.get(column) for column in rows[0]})
        return rows
