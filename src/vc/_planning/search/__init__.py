"""The best allocation of records to cells.

space (costs and limits) and criterion -> balanced and families (starts) -> strategy -> result
"""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arguments import ByTerm, thread_count
from ..._base.errors import VCError
from ..._model.formula import random_model
from ..batch import Guesses, batch_covariance, component_sets
from .criterion import Criterion
from .result import Plan
from .space import MOST_IN_CELL, Limits, Space
from .strategy import Progress, Strategy, Trial

__all__ = ["Plan", "search"]

# Every design that can estimate the model has a smaller variance than this.
_ANY_VARIANCE = 1e300


def search(
    model: str,
    components: Guesses,
    *,
    shape: int | Sequence[int],
    budget: float | None = None,
    minimize: str | ByTerm = "trace",
    over: ByTerm | None = None,
    std_error: float | None = None,
    costs: Mapping[str, ArrayLike] | None = None,
    limits: Limits | None = None,
    required: str | Iterable[str] = (),
    forbidden: ArrayLike | None = None,
    taken: ArrayLike | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    progress: Progress | None = None,
    threads: int | None = None,
) -> Plan:
    """The table of counts that gives the most precise method 1 estimates for a budget.

    components: a guess at the variances, or several, of which the worst case counts.
    shape: the most levels of each factor. The axes are as in `Design.from_counts`.
    budget: the most that the whole design may cost, with the records taken.
    minimize: a term, "trace", "determinant", or a ratio's numerator such as {"sire": 4}.
    over: the ratio's denominator; by default the sum of all components.
    std_error: find instead the cheapest design that reaches this. The budget is then optional.
    costs: of a "record" (1 by default), and of each level in use of a factor or "cell".
    limits: (least, most) records in each level in use of a factor or "cell"; None for no limit.
    required: the factors, or "cell", of which every level must be used.
    forbidden, taken: tables of the cells that must stay empty, and of the records already in hand.
    time_limit: seconds after which the best design so far is returned.
    progress: called now and then with the fraction done and the best design's standard error.

    A cost or limit is one number, or an array with one for each level.
    """
    deadline = time.monotonic() + (_positive(time_limit, "time_limit", infinite=True) or math.inf)
    formula = random_model(model)
    terms = formula.components
    sets = component_sets(components, terms)
    if sets.ndim > 2 or not sets.size:
        raise VCError("components must be one guess at the variances, or a list of guesses.")
    guesses = np.atleast_2d(sets)
    criterion = Criterion.of(minimize, over, terms, guesses)
    space = Space(formula, shape, costs, limits, required, forbidden, taken)
    wanted = _positive(std_error, "std_error") ** 2
    if budget is None and not wanted:
        raise VCError("There is nothing to aim for. Give a budget, a wanted std_error, or both.")
    limit = _positive(budget, "budget") or space.cost(space.upper)
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise VCError(f"seed is {seed!r}. Give a whole number from 0.")
    if progress is not None and not callable(progress):
        raise VCError(
            "progress must be a function of the fraction done and the best standard error, such as print."
        )
    if space.least_cost() > limit * (1 + 1e-12):
        raise VCError(
            f"The records taken and the levels that must be used cost at least {space.least_cost():,.10g}, "
            f"which is over the budget of {limit:,.10g}. The budget is for the whole design, so raise it."
        )

    strategy = Strategy(space, criterion, guesses, int(seed), deadline, progress, thread_count(threads))
    if wanted:
        balanced = strategy.cheapest_balanced(limit, wanted)
        best, proven = strategy.cheapest(limit, wanted, balanced)
    else:
        balanced = strategy.best_balanced(limit)
        best, proven = strategy.best(limit, known=[balanced] if balanced else [])
    if not best.reaches(wanted or _ANY_VARIANCE):
        raise _failure(strategy, best, proven, budget)

    notes = []
    if strategy.cut_short and not proven:
        notes.append("The time limit ended the search. Another run may give another design.")
    if best.counts.max() > 0.99 * MOST_IN_CELL:
        notes.append(
            f"A search gives no cell more than {MOST_IN_CELL:,} records, and one is at or near that."
        )

    def plan(trial: Trial, proven: bool, balanced: Plan | None, notes: Sequence[str]) -> Plan:
        counts = space.tidy(trial.counts).astype(np.int64)
        return Plan(
            terms=terms,
            counts=counts,
            covariance=batch_covariance(model, counts, sets, threads=threads),
            objective=criterion.objective(trial.variance),
            std_error=math.sqrt(trial.variance),
            cost=space.cost(counts),
            proven=proven,
            balanced=balanced,
            notes=tuple(notes),
            _factors=space.factors,
            _nesting=tuple(space.nesting),
            _guesses=guesses,
            _subject=criterion.subject,
            _wanted=math.sqrt(wanted),
        )

    return plan(best, proven, plan(balanced, False, None, ()) if balanced else None, notes)


def _positive(value: object, what: str, *, infinite: bool = False) -> float:
    """A positive number, or 0 for None."""
    if value is None or (infinite and value == math.inf):
        return 0.0
    if isinstance(value, bool) or not isinstance(value, Real) or not 1e-100 <= value <= 1e100:  # type: ignore[operator]
        raise VCError(f"{what} is {value!r}. Give a positive, finite number.")
    return float(value)


def _failure(strategy: Strategy, best: Trial, proven: bool, budget: float | None) -> VCError:
    none = "There is no design" if proven else "The search found no design"
    if strategy.cut_short and not proven:
        return VCError(f"{none} that will do within its time limit. Allow more time.")
    within = "" if budget is None else f" within the budget of {budget:,.10g}"
    if best.usable:
        return VCError(
            f"{none}{within} that reaches the wanted standard error; the best tried gives "
            f"{math.sqrt(best.variance):.4g}. Allow more levels or records, or accept a larger error."
        )
    if budget is not None:
        strategy.progress = None
        most = strategy.space.cost(strategy.space.upper)
        cheapest, _ = strategy.cheapest(most, _ANY_VARIANCE, strategy.cheapest_balanced(most, _ANY_VARIANCE))
        if cheapest.usable:
            return VCError(
                f"{none}{within} that keeps to the limits and can estimate every component. "
                f"A budget of {cheapest.cost:,.10g} is enough."
            )
        best = min(best, cheapest, key=lambda trial: trial.violation)
    if best.violation > 0:
        return VCError(f"{none} that keeps to all the limits at once. Loosen them, or require fewer levels.")
    return VCError(
        f"{none} within the limits that can estimate every component. Each term needs two levels and a "
        "grouping of the records unlike any other's, and the finest needs a level with two records. "
        "Loosen the limits, forbid fewer cells, or drop a term."
    )
