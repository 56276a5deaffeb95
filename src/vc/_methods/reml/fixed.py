"""The fixed part of the equations: which columns of X are independent, and what least squares leaves of y.

The columns are those of R's treatment contrasts, changed in two ways that keep their span and condition the
equations. Covariates are centred and scaled. And the largest factor, the carrier, takes over the mean: its
baseline level gets a column, and the mean's is left out.
"""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from ... import _core
from ..._base.arguments import Floats
from ..._base.errors import VCError
from ..._model.effects import FixedColumns
from .ordering import Cost, check_memory
from .table import Mask, Slot, Table

# The most unknowns that are eliminated in the formula's order, which decides the ones marked as aliased.
_IN_ORDER = 2000
# A column is aliased if less than this much for each row is left of its sum of squares. That is far above
# the rounding of X'X. A covariate then keeps 3e-6 of its spread.
_PIVOT = 1e-11


class FixedPart:
    def __init__(self, table: Table, columns: Sequence[FixedColumns], intercept: bool, threads: int) -> None:
        self.columns, self.intercept, self._table = columns, intercept, table
        self.firsts = [0, *accumulate(len(each.coded) for each in columns)]
        self.centres, self.scales = np.zeros(len(columns)), np.ones(len(columns))
        self._slots = [self._slot(k) for k in range(len(columns))]
        coded = np.concatenate([np.zeros(0, bool), *(each.coded for each in columns)])
        self.active: Mask = np.repeat(coded[:, None], table.traits, axis=1)  # [node, trait]
        self.baselines = np.zeros(table.traits, int)  # the node that stands for the mean: its own, or a level
        self.carrier = max(range(len(columns)), key=lambda k: len(columns[k].coded), default=0)

        self.y = table.values[:, : table.traits].copy()  # [row, trait]: less X b, once b is found
        if not intercept:
            self.y[: table.cells] += table.origin[: table.traits]
        self.b = np.zeros(self.active.shape)
        if intercept and len(columns) == 1:
            self._take_mean()
        elif columns:
            self._least_squares(threads)

    @property
    def slots(self) -> list[Slot]:
        return [slot for k, slot in enumerate(self._slots) if self.active[self.nodes(k)].any()]

    def nodes(self, k: int) -> slice:
        return slice(self.firsts[k], self.firsts[k + 1])

    def log_scales(self) -> float:
        """What scaling the covariates has taken from log |X' V^-1 X|."""
        ranks = [self.active[self.nodes(k)].sum() for k in range(len(self.columns))]
        return float(2 * np.log(self.scales) @ ranks)

    def _slot(self, k: int) -> Slot:
        table, own = self._table, self.columns[k]
        level = None if own.level is None else table.padded(own.level, -1)
        if not own.has_covariate:
            return Slot(self.firsts[k], len(own.coded), level)
        if own.values is None:
            value, origin = table.values[:, own.variable].copy(), float(table.origin[own.variable])
        else:
            value, origin = table.padded(own.values.copy(), 0.0), 0.0
        cells = value[: table.cells]
        if self.intercept and level is None:
            # Taking the first cell off first leaves a constant exactly zero.
            first = cells[0]
            cells -= first
            centre = np.average(cells, weights=table.weights[: table.cells])
            cells -= centre
            self.centres[k] = origin + first + centre
        else:
            cells += origin
        self.scales[k] = spread(value, table.weights, table.records.sum(), own.name) or 1.0
        # Values far from zero were rounded when they were stored, and that is no spread.
        if self.scales[k] <= 4 * np.finfo(float).eps * abs(self.centres[k]):
            value[:] = 0.0
        return Slot(self.firsts[k], len(own.coded), level, value / self.scales[k])

    def _take_mean(self) -> None:
        table = self._table
        for t, y in enumerate(self.y[: table.cells].T):
            has = slice(None) if table.pattern is None else table.recorded[table.pattern[: table.cells], t]
            self.b[0, t] = y[has].mean()
            y -= self.b[0, t]

    def _least_squares(self, threads: int) -> None:
        table, size = self._table, len(self.active)
        in_order = self.active.size <= _IN_ORDER
        if not in_order:
            self._hand_over_mean(before_aliasing=True)
        # Every cell counts alike, so that the tolerance does not depend on the weights.
        weights = np.ones(len(table.weights))
        weights[table.cells :] = table.cells / table.records.sum()
        equations = table.equations(self.active, self._slots, [], threads, weights)
        unit = np.eye(table.traits)
        equations.update(np.tile(unit, (len(self._slots), 1, 1)), unit, 0 * unit)
        graph, order = equations.graph(), np.arange(size, dtype=np.uint32)
        if not in_order:
            carrier = self.nodes(self.carrier)
            first = order[carrier]
            if (size - len(first)) * table.traits > _IN_ORDER:
                order = graph.minimum_degree(size)
            order = np.concatenate([first, order[(order < carrier.start) | (order >= carrier.stop)]])
        elimination = _core.Elimination(graph, order, 0)
        remedy = "Make one of the large fixed factors random."
        check_memory(Cost.of(elimination, table.traits), "Finding the aliased fixed effects", remedy)
        solver = _core.ExactSolver(equations, graph, elimination, None, 0)
        self.active = solver.factorise(_PIVOT * table.cells)[1].astype(bool)
        b = solver.solve(equations.totals(self.y[None]))[0]
        for slot in self._slots:
            own = np.concatenate([b[slot.first : slot.first + slot.levels], np.zeros((1, table.traits))])
            if slot.level is None and slot.value is None:
                self.y[: table.cells] -= own[0]
            else:
                fitted = own[:1] if slot.level is None else own[slot.level]
                self.y -= fitted if slot.value is None else fitted * slot.value[:, None]
        self.b = b
        if in_order:
            self._hand_over_mean(before_aliasing=False)

    def _hand_over_mean(self, before_aliasing: bool) -> None:
        """For each trait whose records all lie in the carrier's columns but for one level."""
        own, nodes = self.columns[self.carrier], self.nodes(self.carrier)
        if not self.intercept or own.level is None or own.has_covariate:
            return
        filled = self._table.by_level(own.level, len(own.coded)) > 0
        for t in range(self._table.traits):
            lacking = np.flatnonzero(filled[:, t] & ~self.active[nodes, t])
            if before_aliasing and not len(lacking):
                lacking = np.flatnonzero(filled[:, t])[-1:]  # the one that the mean would alias
            if len(lacking) == 1:
                self.baselines[t] = nodes.start + lacking[0]
                self.active[0, t], self.active[self.baselines[t], t] = False, True
                self.b[nodes, t] += self.b[0, t] * self.active[nodes, t]
                self.b[0, t] = 0.0


def spread(values: Floats, weights: Floats, records: float, name: str) -> float:
    """The root of the weighted mean square."""
    largest = max(float(values.max()), -float(values.min()))
    if not largest < 1e140 or 0 < largest < 1e-140:
        raise VCError(
            f"The values of {name!r} are too {'small' if largest < 1 else 'large'} for their squares to be "
            "held as doubles. Rescale them."
        )
    return float(np.sqrt(np.einsum("i,i,i", values, values, weights) / records))
