"""The two ways to solve the equations and take the traces, and the choice between them."""

import math
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ... import _core
from ..._base.arguments import Floats
from ..._base.errors import counted
from ..._base.memory import check_room, has_room_for
from ..._base.options import option
from ..._model.relationships.base import Cost
from .spectral import Spectral, spectral_cost
from .system import System

SEED = 0
# The first probes find the neighbourhood of the maximum, and the others its place.
ROUGH_PROBES, FEWEST_PROBES, MOST_PROBES = 8, 16, 32

# Work is a count of operations, each weighted by about the nanoseconds that it takes on two cores.
_SECOND = 1e9
_VERY_LONG = 60 * _SECOND
_ITERATIONS = 6  # that a fit usually takes
_SAMPLED = 600.0  # for each entry of the equations, in a whole fit by sampling
_ASSEMBLY = 20.0  # for each entry, in an iteration of the exact path
_CELLS_OF_LEVEL = 8  # the most that count as edges, since a sire's many soon join the same levels
_PASSES = 35.0  # over a relationship that has no inverse, for each iteration and each effect of a level
_AMONG_RECORDS = 1500.0  # the bytes that go with those passes, for each unknown and each value of a response
# The exact path's bytes for each row's share of a group, and its work in an iteration for each pair of those.
_SHARE_BYTES, _SHARE_PAIRS = 80.0, 3.0
_FEW_TERMS = 3
_ORDERING = 9.0  # for each of edges^1.5, on a graph with as little structure as a pedigree's


class Sums(NamedTuple):
    """What the core gives for a response y, as csrc/core/equations/solver.hpp defines them."""

    log_likelihood: float  # in the core's units; NaN on the sampled path
    quadratics: Floats  # [entry of the core]: y'P dV P y
    traces: Floats  # [probe, entry of the core]: tr(P dV); one exact row on the exact path
    information: Floats  # [direction, direction]


@dataclass
class Path:
    """A solver of the system's equations, which stands at one set of covariance matrices at a time."""

    system: System
    solver: _core.Solver | Spectral
    work: float  # of one iteration
    probes: int = 0  # the simulated responses that stand for the traces; none if they are exact
    thorough: bool = False  # whether every solve goes nearly to rounding

    def move_to(self, entries: Floats) -> bool:
        """False if the equations cannot be solved at these entries of the layout."""
        self.solver.move_to(self.system.to_core(entries))
        return not self.solver.failed()

    def sums(self, y: Floats | None, directions: Floats | None = None, first_probe: int | None = 0) -> Sums:
        """The information is along `directions`, in the core's entries. No `first_probe` is no traces."""
        if directions is None:
            directions = self.system.to_core(np.zeros((0, len(self.system.layout.triangles))))
        how = "thorough" if self.thorough else "rough" if self.probes == ROUGH_PROBES else "usual"
        count = 0 if first_probe is None else (self.probes or 1) - first_probe
        return Sums(*self.solver.evaluate(y, directions, how, first_probe or 0, count, SEED))

    def effects(self, wanted: NDArray[np.intp]) -> tuple[list[Floats], Floats, Floats]:
        """The solutions, P y, and [fixed unknown, wanted one] the covariances of their errors."""
        every, y = sparse.eye_array(self.system.fixed.active.size, format="csr"), self.system.y
        found, columns = self.solver.effects_and_covariances(y, every[wanted], every)
        return *found, columns.T


def choose_path(system: System, iterations: int = _ITERATIONS) -> Path:
    """From counts of operations, never from the clock, so that the same data always take the same path."""
    relationships, exact = [term.relationship for term in system.terms], system.options.exact
    can_sample = all(each.has_sampled_path for each in relationships)
    entries = _entries(system)
    products = sum(term.width * term.relationship.work_of_product for term in system.terms)
    # Each term beyond a few adds directions to solve for, and ways to trade effects that slow the iteration.
    sampled = (
        _SAMPLED * entries * max(1.0, len(system.terms) / _FEW_TERMS) ** 2
        + _PASSES * (iterations + 1) * products
    )
    allowed = math.inf if exact or not can_sample else sampled if exact is False else max(sampled, _VERY_LONG)

    def affordable(cost: Cost, task: str) -> bool:
        if allowed == math.inf:
            check_room(cost.memory, task, _way_out(can_sample))
        return cost.total(iterations) <= allowed and has_room_for(cost.memory)

    forms = Cost()
    for term in system.terms:
        forms = forms.plus(term.relationship.cost_of_exact_form(term.width))
    if shares := sum(len(each.pedigree) * len(each.effects) for each in system.groups):
        values = len(system.y) * shares * system.traits
        forms = forms.plus(Cost(0.0, _SHARE_BYTES * values, _SHARE_PAIRS * values * shares * system.traits))
    spectral = spectral_cost(system)
    # Very many fixed effects are quicker in the sparse factor.
    most = max(_SECOND, 3 * forms.total(iterations))
    if spectral and spectral.work <= most and affordable(spectral, "Decomposing the relationship matrix"):
        _forewarn(spectral.work, can_sample)
        return Path(system, Spectral(system), _ASSEMBLY * entries)
    # A large pedigree is known to be out of reach before its graph is built.
    edges = sum(
        term.width
        * (each.least_neighbours * each.levels + min(system.table.cells, _CELLS_OF_LEVEL * each.levels))
        for term, each in zip(system.terms, relationships, strict=True)
        if each.least_neighbours
    )
    if affordable(forms, "REML's exact path") and _ORDERING * edges**1.5 <= allowed / _ITERATIONS:
        _forewarn(forms.work, can_sample)
        system.use_forms(exact=True)
        pattern = system.equations.pattern()
        elimination = pattern.best_elimination(allowed / iterations)
        if elimination is not None and allowed == math.inf:
            check_room(elimination.memory, "The factor of REML's exact path", _way_out(can_sample))
        if elimination is not None and has_room_for(elimination.memory):
            _forewarn(iterations * elimination.work, can_sample)
            solver = _core.exact_solver(system.equations, pattern, elimination, 0.0)
            return Path(system, solver, elimination.work + _ASSEMBLY * entries)
    system.use_forms(exact=False)
    if products:
        vectors = system.y.size + sum(term.relationship.levels * term.width for term in system.terms)
        check_room(_AMONG_RECORDS * vectors, "Solving among the records", "Fit fewer traits or animals.")
    if sampled > _VERY_LONG:
        warnings.warn(
            f"REML will take about {_minutes(sampled)}, even with sampled traces. Fewer terms or traits, or "
            "a part of the data, would be quicker.",
            stacklevel=2,
        )
    return Path(system, _core.sampled_solver(system.equations), sampled / _ITERATIONS, ROUGH_PROBES)


def _entries(system: System) -> float:
    """About as many numbers as the equations hold."""
    in_row = int(
        sum(system.fixed.active[system.fixed.nodes(k)].any() for k in range(len(system.fixed.columns)))
    )
    in_row *= system.traits
    on_levels = float(system.fixed.active.size * system.traits)
    for term in system.terms:
        relationship = term.relationship
        if not (
            relationship.independent and term.width == system.traits and term.levels == system.table.cells
        ):
            in_row += term.width
            on_levels += (1 + relationship.entries_in_sweep) * relationship.levels * term.width**2
    return float(len(system.y) * in_row**2 / 2 + on_levels)


def _forewarn(work: float, can_sample: bool) -> None:
    if work > _VERY_LONG:
        warnings.warn(
            f"REML's exact path will take about {_minutes(work)}. {_way_out(can_sample)}", stacklevel=3
        )


def _way_out(can_sample: bool) -> str:
    if can_sample:
        return (
            f"With {option('exact', False)} the traces are sampled, in time and memory linear in the cells."
        )
    return "A kin() term has no other path, so leave out some of its levels, or a large term beside it."


def _minutes(work: float) -> str:
    return counted(round(work / _SECOND / 60), "minute")
