"""The spans of the leading parts of a model."""

from collections.abc import Iterator, Sequence

from ..._model.terms import Effect, Terms
from .chains import Chains
from .factors import Factors, Split
from .spans import FactorSpan, Span

# One dense matrix of this order takes 1.2 GB, and several are held at once.
MAX_REMAINING = 12_000


class Workspace:
    """A model with the tables that are built from it while it is solved."""

    def __init__(self, model: Terms, threads: int) -> None:
        self.model = model
        extra = len(model.variables.covariates) - len(model.counts)
        self.factors = Factors(model.counts, model.codes, extra, model.intercept)
        self.chains = Chains(self.factors, threads)
        self.nearly_aliased: set[int] = set()  # the covariates found so in any of `spans`

    def split(self, effects: Sequence[Effect]) -> Split:
        return self.factors.split(factors_of(effects))

    def is_within_limit(self, effects: Sequence[Effect]) -> bool:
        return self.factors.width(self.split(effects).remaining) <= MAX_REMAINING

    def span(self, effects: Sequence[Effect]) -> Span:
        return Span(FactorSpan(self.chains, self.split(effects)), self.model.variables, _covariates(effects))

    def spans(self, stops: Sequence[int]) -> Iterator[Span]:
        """For each of the rising `stops`, the span of the mean and the effects before it."""
        core = None
        aliased: set[int] = set()
        for stop in stops:
            effects = self.model.effects[:stop]
            split = self.split(effects)
            if core is None or core.split != split:
                core = FactorSpan(self.chains, split)
            candidates = [each for each in _covariates(effects) if each not in aliased]
            span = Span(core, self.model.variables, candidates)
            aliased.update(set(candidates) - set(span.covariates))
            self.nearly_aliased |= span.nearly_aliased
            yield span


def factors_of(effects: Sequence[Effect]) -> list[int]:
    return [effect.factor for effect in effects if effect.factor is not None]


def _covariates(effects: Sequence[Effect]) -> list[int]:
    return [each for effect in effects for each in effect.covariates]
