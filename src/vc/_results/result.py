"""What the results for one response and for several have in common."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.arguments import Floats
from .._base.errors import VCError, counted, listing
from .._base.report import Reported, Table, number
from .._base.storage import stored
from .contradiction import contradiction_notes
from .solution import Solution

if TYPE_CHECKING:
    from .effects import Effects

DEFAULT_LEVEL = 0.95
NOT_CONVERGED = "NOT CONVERGED, so these are not the estimates."
_FIXED_ROWS = 12  # of the fixed effects in a report


@stored("Heading")
class Heading(NamedTuple):
    """What was fitted, and how."""

    traits: tuple[str, ...]
    method: str  # as the option names it
    title: str  # as a sentence does


class Result(Reported):
    def __init__(self, heading: Heading, solution: Solution) -> None:
        self._heading, self._solution = heading, solution
        self.terms = solution.terms
        self.design: Any = solution.design
        self.n_obs, self.n_dropped = solution.levels[-1], solution.n_dropped
        self._means: Floats = (
            np.full(len(heading.traits), np.nan) if solution.means is None else solution.means
        )
        maximum = solution.maximum
        self.log_likelihood = float(maximum.log_likelihood) if maximum else math.nan
        self.converged = bool(maximum.converged) if maximum else True
        self.iterations = int(maximum.iterations) if maximum else 0

    def _state(self) -> dict[str, Any]:
        return {"heading": self._heading, "solution": self._solution}

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> Result:
        return cls(**state)

    def _title(self, subject: str) -> str:
        title = f"{subject} by {self._heading.title}, from {counted(self.n_obs, 'record')}"
        if self._solution.fourth_cumulants is not None:
            title += ", not assuming normality"
        return title if self.converged else f"{NOT_CONVERGED} {title}"

    def _caption(self, subject: str) -> str:
        """A picture's title."""
        return f"{'' if self.converged else 'NOT CONVERGED: '}{subject} by {self._heading.title}"

    def _warning(self) -> dict[str, Any]:
        """The key that opens `to_dict` if the numbers are not the estimates."""
        return {} if self.converged else {"converged": False}

    def _all_effects(self) -> Effects | None:
        """Those of every trait. They may be shown apart from the fit, so they carry its warning."""
        effects = self._solution.effects
        if effects and not self.converged:
            effects = copy(effects)
            effects.notes = [NOT_CONVERGED, *effects.notes]
        return effects

    def _likelihood_tables(self, effects: Effects | None) -> list[Table]:
        tables = [effects._fixed_table(_FIXED_ROWS)] if effects else []
        if self._solution.maximum:
            known = math.isfinite(self.log_likelihood)
            value = f"{self.log_likelihood:,.3f}" if known else "not computed"
            row = [value, number(self.iterations)]
            tables.append(Table("", ["restricted log-likelihood", "iterations"], [row], labels=0))
        return tables

    def _check_scale(self, trait: int) -> None:
        """The covariance holds fourth powers of the response, which must fit in a double."""
        largest = np.abs(self._solution.estimates[:, trait, trait]).max()
        if not largest < 1e140 or 0 < largest < 1e-140:
            fault = "small" if largest < 1 else "large"
            raise VCError(
                f"The values of {self._heading.traits[trait]!r} are too {fault} for the variances of "
                "their variances to be held as doubles. Rescale them."
            )

    def _estimate_notes(self, traits: Sequence[int], errors: Floats) -> list[str]:
        """On the traits that are constant, and on negative variances. Traits with the same note share it."""
        solution, constant = self._solution, []
        negative: dict[tuple[str, ...], list[str]] = {}
        for t in traits:
            name, values = self._heading.traits[t], solution.estimates[:, t, t].tolist()
            pairs = zip(self.terms, values, strict=True)
            if not any(values):
                constant.append(name)
            elif terms := tuple(term for term, s in pairs if s < 0 and term not in solution.covariances):
                negative.setdefault(terms, []).append(name)
        notes = [
            f"The estimate is negative for {listing(terms)} in {listing(names)}. It is reported as computed, "
            "and taken as zero in the standard errors and shares."
            for terms, names in negative.items()
        ]
        if constant:
            verb = "does not vary beyond its" if len(constant) == 1 else "do not vary beyond their"
            notes.append(f"{listing(constant)} {verb} mean and any fixed terms, so every component is zero.")
        if negative and self._heading.method == "henderson1":
            notes[:0] = contradiction_notes(solution, self._heading.traits, traits, errors)
        return notes

    def _summary(self, *own: str) -> dict[str, Any]:
        """The keys that close `to_dict`."""
        names = ("n_obs", "n_dropped", "notes", "mean", "log_likelihood", "converged", "iterations")
        return {name: getattr(self, name) for name in (*names, "sampling_errors", "fourth_cumulants", *own)}
