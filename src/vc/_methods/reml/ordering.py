"""What the exact path would cost, by counts of operations, and the order in which it would eliminate."""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.errors import VCError

# Costs are counts of operations, each weighted by about the nanoseconds that it takes on two cores.
_DENSE, _SPARSE, _ENTRY = 0.03, 1.2, 30.0
_ORDERING = 6.0  # for each of edges^1.5
SECOND = 1e9
ITERATIONS = 6  # that a fit usually takes


class Cost(NamedTuple):
    work: float  # of one factorisation and its inverse
    memory: float  # bytes

    @classmethod
    def of(cls, elimination: _core.Elimination, traits: int) -> "Cost":
        dense, entries, operations = elimination.counts()
        work = (_DENSE * float(dense) ** 3 + _SPARSE * operations) * traits**3 + _ENTRY * entries * traits**2
        return cls(work, (8 * float(dense) ** 2 + 20 * entries) * traits**2)


def ordering_work(edges: float) -> float:
    """What the minimum degree order takes on a graph with as little structure as a pedigree's."""
    return float(_ORDERING * edges**1.5)


def best_elimination(
    graph: _core.Graph, natural: NDArray[np.uint32], tail: int, traits: int, budget: float
) -> tuple[_core.Elimination, Cost]:
    """The natural order, or the library's if that is within `budget` and may save more than it costs.

    The last `tail` nodes keep their places. In the natural order nested terms cause no fill.
    """
    elimination = _core.Elimination(graph, natural, tail)
    cost, ordering = Cost.of(elimination, traits), ordering_work(graph.edges())
    if ordering <= budget and ordering < ITERATIONS * cost.work:
        count = len(natural) - tail
        other = _core.Elimination(graph, np.concatenate([graph.minimum_degree(count), natural[count:]]), tail)
        if Cost.of(other, traits).work < cost.work:
            return other, Cost.of(other, traits)
    return elimination, cost


def usable_memory() -> float:
    """The bytes of the machine, or of the container if that has fewer."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def fits_in_memory(cost: Cost) -> bool:
    """The data and the equations need room too."""
    return cost.memory < 0.75 * usable_memory()


def check_memory(cost: Cost, task: str, remedy: str) -> None:
    if not fits_in_memory(cost):
        raise VCError(
            f"{task} would need a factor of about {cost.memory / 1e9:,.1f} GB, and this machine has "
            f"{usable_memory() / 1e9:,.1f} GB in all. {remedy}"
        )
