"""What the results for one response and for several have in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from .._base.arguments import Floats, check_magnitude
from .._base.errors import VCError, counted, listing
from .._base.options import option
from .._base.report import Report, Reported, Table, number
from .._base.storage import stored
from .._base.wrapper import Wrapper, inner
from .._model.regressors import Regressor
from .effect_arrays import EffectArrays
from .effects import Effects
from .fitted_model import FittedModel
from .matrix import Matrix
from .outline import Outline
from .solution import Solution
from .term_matrix import TermMatrix

DEFAULT_LEVEL = 0.95
NOT_CONVERGED = "NOT CONVERGED, so these are not the estimates."
_FIXED_ROWS = 12  # of the fixed effects in a report


@stored("Heading")
class Heading(NamedTuple):
    """What was fitted, and how."""

    traits: tuple[str, ...]
    method: str  # as the option names it
    title: str  # as a sentence does


class Estimation(ABC):
    """The record that a result wraps."""

    def __init__(self, heading: Heading, solution: Solution) -> None:
        self.heading, self.solution, self.terms = heading, solution, solution.terms
        self.means = np.full(len(heading.traits), np.nan) if solution.means is None else solution.means
        self.converged = bool(solution.maximum.converged) if solution.maximum else True

    def _state(self) -> dict[str, Any]:
        return {"heading": self.heading, "solution": self.solution}

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> Self:
        return cls(**state)

    @abstractmethod
    def rows(self, level: float, sd: bool = False) -> list[dict[str, Any]]:
        """The rows of `to_frame`."""

    @abstractmethod
    def report(self, level: float = DEFAULT_LEVEL, sd: bool = False) -> Report: ...

    @property
    @abstractmethod
    def places(self) -> Sequence[int]:
        """Those of its traits among the solution's."""

    @property
    def model(self) -> FittedModel:
        """For tests, means, predictions and comparisons."""
        if self.solution.model:
            return self.solution.model
        if self.solution.maximum:
            raise VCError("This fit was stored by a release that did not keep its model. Fit it again.")
        raise VCError(
            f"A fit by {self.heading.title} has no effects or likelihood, which tests, means, residuals and "
            f"comparisons rest on. Fit with {option('method', 'reml')}."
        )

    @cached_property
    def outline(self) -> Outline:
        solution, traits = self.solution, len(self.heading.traits)
        return solution.outline or Outline.of_intercepts(self.terms, solution.covariances, traits)

    def components_of(self, regressors: Sequence[Regressor]) -> list[int]:
        """The places of their variances, and of the covariances among them."""
        names, pairs = {each.name for each in regressors}, self.solution.covariances
        return [c for c, name in enumerate(self.terms) if names.issuperset(pairs.get(name, (name,)))]

    def limits_of(self, trait: int, level: float) -> Floats:
        """[component, 2]."""
        return self.solution.uncertainty.inference(trait, level).intervals()

    def matrix(self, group: str, level: float) -> TermMatrix:
        traits = {t: self.heading.traits[t] for t in self.places}
        return TermMatrix.of(
            group, self.solution, self.outline, traits, partial(self.limits_of, level=level), level
        )

    def matrices(self, level: float) -> dict[str, Any]:
        """The key of `to_dict` for the terms with slopes."""
        matrices = {term: self.matrix(term, level).to_dict() for term in self.outline.sloped}
        return {"matrices": matrices} if matrices else {}

    def title(self, subject: str) -> str:
        title = f"{subject} by {self.heading.title}, from {counted(self.solution.records, 'record')}"
        if self.solution.fourth_cumulants is not None:
            title += ", not assuming normality"
        return title if self.converged else f"{NOT_CONVERGED} {title}"

    def caption(self, subject: str) -> str:
        """A picture's title."""
        return f"{'' if self.converged else 'NOT CONVERGED: '}{subject} by {self.heading.title}"

    def warning(self) -> dict[str, Any]:
        """The key that opens `to_dict` if the numbers are not the estimates."""
        return {} if self.converged else {"converged": False}

    @cached_property
    def effects(self) -> EffectArrays | None:
        """Those of every trait. They may be shown apart from the fit, so they carry its warning."""
        effects = inner(self.solution.effects) if self.solution.effects else None
        if effects and not self.converged:
            return replace(effects, notes=[NOT_CONVERGED, *effects.notes])
        return effects

    def likelihood_tables(self, effects: EffectArrays | None) -> list[Table]:
        tables = [effects.fixed_table(_FIXED_ROWS)] if effects else []
        if maximum := self.solution.maximum:
            known = math.isfinite(maximum.log_likelihood)
            row = [f"{maximum.log_likelihood:,.3f}" if known else "not computed", number(maximum.iterations)]
            tables.append(Table("", ["restricted log-likelihood", "iterations"], [row], labels=0))
        return tables

    def check_scale(self, trait: int) -> None:
        """The covariance holds fourth powers of the response, which must fit in a double."""
        # A covariance is NaN if the data say nothing of it, but a variance only if it has overflowed.
        pairs = zip(self.terms, self.solution.estimates[:, trait, trait].tolist(), strict=True)
        sizes = [abs(value) for term, value in pairs if term not in self.solution.covariances]
        largest = math.inf if math.isnan(sum(sizes)) else max(sizes)
        check_magnitude(largest, self.heading.traits[trait], "the variances of their variances")

    def estimate_notes(self, traits: Sequence[int], errors: Floats) -> list[str]:
        """On the traits that are constant, and on negative variances. Traits with the same note share it."""
        solution, constant, doubts = self.solution, [], list[str]()
        negative: dict[tuple[str, ...], list[str]] = {}
        for t, std_errors in zip(traits, errors, strict=True):
            name, values = self.heading.traits[t], solution.estimates[:, t, t].tolist()
            pairs = zip(self.terms, values, strict=True)
            if not any(values):
                constant.append(name)
            elif terms := [term for term, s in pairs if s < 0 and term not in solution.covariances]:
                negative.setdefault(tuple(terms), []).append(name)
                if solution.design:
                    doubts += inner(solution.design).doubts(name, np.array(values), std_errors)
        notes = [
            f"The estimate is negative for {listing(terms)} in {listing(names)}. It is reported as computed, "
            "and taken as zero in the standard errors and shares."
            for terms, names in negative.items()
        ]
        if constant:
            verb = "does not vary beyond its" if len(constant) == 1 else "do not vary beyond their"
            notes.append(f"{listing(constant)} {verb} mean and any fixed terms, so every component is zero.")
        return doubts + notes


class Result[Record: Estimation](Reported, Wrapper[Record]):
    def _hold(self, record: Any) -> None:
        super()._hold(record)
        solution, maximum = record.solution, record.solution.maximum
        self.terms, self.converged = record.terms, record.converged
        self.design: Any = solution.design
        self.n_obs, self.n_dropped = solution.records, solution.n_dropped
        self.log_likelihood = float(maximum.log_likelihood) if maximum else math.nan
        self.iterations = int(maximum.iterations) if maximum else 0

    @cached_property
    def effects(self) -> Effects | None:
        """REML's fixed and predicted effects, otherwise None."""
        record = self._inner
        if not record.effects:
            return None
        return Effects(**vars(record.effects), model=record.solution.model, places=record.places)

    def matrix(self, term: str, *, level: float = 0.95) -> Matrix:
        """The covariance matrix of a term's effects, by the name of its group, such as "ped(cow)".

        Raises:
            VCError: if the term is unknown.
        """
        return Matrix(self._inner.matrix(term, level))

    def _report(self) -> Report:
        return self._inner.report()

    def _summary(self) -> dict[str, Any]:
        """The keys that close `to_dict`."""
        names = ("n_obs", "n_dropped", "notes", "mean", "log_likelihood", "converged", "iterations")
        return {name: getattr(self, name) for name in (*names, "sampling_errors", "fourth_cumulants")}
