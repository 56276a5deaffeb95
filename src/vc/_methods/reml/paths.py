"""The two ways to solve the equations and take the traces, and the choice between them."""

import math
import warnings
from abc import ABC, abstractmethod

import numpy as np

from ... import _core
from ..._base.arguments import Floats
from ..._base.errors import counted
from ..._base.options import option
from .ordering import ITERATIONS, SECOND, best_elimination, check_memory, fits_in_memory, ordering_work
from .system import System

SEED = 0
_VERY_LONG = 60 * SECOND
# For each entry of the equations and pair of traits, in a whole fit by sampling.
_SAMPLED = 600.0
# The most that goes on ordering a factor that will not fit in memory as it stands.
_LONGEST_ORDERING = 600 * SECOND


class Path(ABC):
    system: System
    work: float  # of one iteration, as ordering.py counts it
    thorough = False  # whether every solve goes as far as the effects' would
    probes = 0  # the simulated responses that stand for the traces; none if they are exact

    @abstractmethod
    def move_to(self, theta: Floats) -> float:
        """Sets the components, and returns log |V| + log |X'V^-1 X|, or NaN if it is not to be had."""

    @abstractmethod
    def solve(self, totals: Floats, purpose: str) -> Floats:
        """C^-1 totals, in place, as closely as the "score", the "information" or the "effects" need."""

    @abstractmethod
    def traces(self) -> Floats:
        """[probe, parameter]: tr(P dV), or each probe's estimate of it. Solve first, which is quicker."""

    @abstractmethod
    def error_covariances(self, of_rows: bool) -> tuple[Floats, Floats, Floats]:
        """As ErrorCovariances in csrc/core/equations/equations.hpp, at the last traces' components."""

    @property
    def failed(self) -> bool:
        """Whether the equations could not be solved at these components."""
        return False


class Exact(Path):
    def __init__(
        self, system: System, graph: _core.Graph, elimination: _core.Elimination, work: float
    ) -> None:
        from scipy.linalg import block_diag

        roots = [prior.root for prior in system.priors if prior.root is not None]
        # The solver takes the root's transpose, by rows.
        root = np.kron(block_diag(*roots).T, np.eye(system.traits)) if roots else None
        self.system, self.work = system, work
        self._solver = _core.ExactSolver(system.equations, graph, elimination, root, sum(map(len, roots)))
        self._failed = False

    def move_to(self, theta: Floats) -> float:
        system = self.system
        rest = system.update(theta, least=1e-20)
        log_determinant, independent = self._solver.factorise(0.0)
        self._failed = bool(np.count_nonzero(independent == 0) > np.count_nonzero(~system.fixed.active))
        return rest + log_determinant

    def solve(self, totals: Floats, purpose: str) -> Floats:
        return self._solver.solve(totals)

    def traces(self) -> Floats:
        return self.system.traces(self._solver.expected_sums()[None])

    def error_covariances(self, of_rows: bool) -> tuple[Floats, Floats, Floats]:
        return self._solver.error_covariances(of_rows)

    @property
    def failed(self) -> bool:
        return self._failed


class Sampled(Path):
    """Two probes find the neighbourhood of the maximum, and sixteen or thirty-two its place."""

    def __init__(self, system: System, work: float) -> None:
        self.system, self.work, self.probes = system, work, 2
        self._solver = _core.SampledSolver(system.equations)
        self._traces = np.zeros((0, len(system.parameters)))
        self._stiffness, self._tolerance = 1.0, 0.0
        self._weights = system.table.weights[: system.table.cells : system.table.cells // 1000 + 1]

    def move_to(self, theta: Floats) -> float:
        system = self.system
        system.update(theta, least=1e-12)
        self._solver.prepare()
        self._traces = self._traces[:0]
        # A level's records outweigh its prior by this much. Its effect can be traded against the others' at
        # that much less cost than the residual of the equations shows.
        terms = list(zip(system.blocks, system.parameters.matrices(theta), strict=False))
        cell = sum(np.linalg.eigvalsh(matrix)[0] for block, matrix in terms if block.first is None)
        precision = np.mean(1 / (np.linalg.eigvalsh(system.residual)[0] / self._weights + cell))
        ratios = [
            (
                1 + system.table.cells * precision * np.trace(matrix) / block.effects.levels,
                block.effects.levels,
            )
            for block, matrix in terms
            if block.first is not None
        ]
        self._stiffness = max((ratio for ratio, _ in ratios), default=1.0)
        self._tolerance = 5e-4 * min((math.sqrt(levels) / ratio for ratio, levels in ratios), default=1.0)
        return math.nan

    @property
    def _precise(self) -> bool:
        """Whether single precision would lose too much."""
        return self.thorough or self._stiffness > 1e4

    @property
    def _score_tolerance(self) -> float:
        return self._tolerance * (1e-10 if self.thorough else 20 if self.probes == 2 else 1)

    def solve(self, totals: Floats, purpose: str) -> Floats:
        if purpose == "information" and not self.thorough:
            return self._solver.solve(totals, 0.0, 1e-5 / self._stiffness**2, self._precise)
        if purpose == "score":
            return self._solver.solve(totals, self._score_tolerance, 0.0, True)
        return self._solver.solve(totals, 0.0, 1e-14 / self._stiffness, True)

    def traces(self) -> Floats:
        system, done = self.system, len(self._traces)
        if done < self.probes:
            first = 0 if done == 2 else done  # the first two were solved loosely
            absorbed = any(block.first is None for block in system.blocks)
            sums = self._solver.sums(
                SEED,
                first,
                self.probes - first,
                self._score_tolerance,
                self._precise,
                self.probes > 2,
                absorbed,
            )
            own = system.traces(sums.reshape(self.probes - first, -1, system.traits, system.traits))
            self._traces = np.concatenate([self._traces[:first], own])
        return self._traces

    def error_covariances(self, of_rows: bool) -> tuple[Floats, Floats, Floats]:
        return self._solver.error_covariances()

    @property
    def failed(self) -> bool:
        return self._solver.progress()[1]


def choose_path(system: System, iterations: int = ITERATIONS) -> Path:
    """From counts of operations, never from the clock, so that the same data always take the same path."""
    exact, n, priors = system.options.exact, system.traits, system.priors
    by_kinship = any(prior.root is not None or prior.inverse is not None for prior in priors)
    animals = sum(prior.levels for prior in priors if prior.parents is not None)
    entries = len(system.y) * len(system.slots) ** 2 / 2 + 12 * animals + system.nodes
    sampled = _SAMPLED * entries * n**2
    allowed = math.inf if exact or by_kinship else sampled if exact is False else max(sampled, _VERY_LONG)
    # A large pedigree is known to be out of reach before its graph is built.
    if ordering_work(2 * animals) <= allowed / ITERATIONS:
        graph, (natural, tail) = system.equations.graph(), system.natural_order()
        budget = min(allowed / ITERATIONS, _LONGEST_ORDERING)
        if _VERY_LONG < ordering_work(graph.edges()) <= budget:
            _forewarn(
                "Ordering the equations for the exact path may take", ordering_work(graph.edges()), by_kinship
            )
        elimination, cost = best_elimination(graph, natural, tail, n, budget)
        if allowed == math.inf:
            check_memory(cost, "REML's exact path", _way_out(by_kinship))
        if iterations * cost.work <= allowed and fits_in_memory(cost):
            _forewarn("REML's exact path will take", iterations * cost.work, by_kinship)
            return Exact(system, graph, elimination, cost.work + 20 * entries * n**2)
    if sampled > _VERY_LONG:
        warnings.warn(
            f"REML will take about {_minutes(sampled)}, even with sampled traces. Fewer terms or traits, or "
            "a part of the data, would be quicker.",
            stacklevel=2,
        )
    return Sampled(system, sampled / ITERATIONS)


def _way_out(by_kinship: bool) -> str:
    if by_kinship:
        return "A kin() term has no other path, so leave out some of its levels, or a large term beside it."
    return f"With {option('exact', False)} the traces are sampled, in time and memory linear in the cells."


def _minutes(work: float) -> str:
    return counted(round(work / SECOND / 60), "minute")


def _forewarn(what: str, work: float, by_kinship: bool) -> None:
    if work > _VERY_LONG:
        warnings.warn(f"{what} about {_minutes(work)}. {_way_out(by_kinship)}", stacklevel=2)
