"""A model's mixed model equations, and the products with the derivatives of V that REML needs of them.

Everything here is in units of each trait's spread about its fixed effects.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.arguments import Floats
from ..._base.errors import VCError, counted
from ..._data.rows import Rows
from ..._model.effects import Level, RandomEffects, fixed_columns, random_effects
from ..._model.model import Model
from .. import Options
from .fixed import FixedPart, spread
from .parameters import Parameters
from .relationships import Relationship
from .table import Slot, Table


@dataclass(frozen=True, eq=False)
class Block:
    """A random term's place in the equations."""

    effects: RandomEffects
    relationship: Relationship
    level: tuple[Level, ...]  # [effect][row]
    first: int | None  # its first node; None if it has a level for each cell, and is absorbed into Omega
    slots: slice

    def solutions(self, x: Floats) -> Floats:
        """[level, effect and trait], from [node, trait]."""
        assert self.first is not None
        own = x[self.first : self.first + len(self.level) * self.effects.levels]
        return np.hstack(np.split(own, len(self.level))) if len(self.level) > 1 else own


class System:
    def __init__(self, model: Model, rows: Rows, options: Options, units: Floats | None = None) -> None:
        formula, threads = model.formula, options.threads
        self.formula, self.rows, self.options = formula, rows, options
        sources = {"ped": options.pedigree, "kin": options.kinship}
        random = random_effects(formula, rows, sources, threads, options.progress)
        self.table = table = Table.of(rows)
        self.traits = table.traits
        self.fixed = FixedPart(table, list(fixed_columns(model, rows)), formula.intercept, threads)
        self.records = table.records @ table.recorded  # [trait]
        self.df = self.records - self.fixed.active.sum(axis=0)
        # A spread is zero if y = X b.
        self.units = np.array([self._spread(t) for t in range(self.traits)]) if units is None else units
        self.y = self.fixed.y
        self.y /= np.where(self.units > 0, self.units, 1.0)
        self.parameters = Parameters([*(len(each.level) * self.traits for each in random), self.traits])
        self._lay_out(random)
        self.roots: list[Floats] = []  # Lambda of each term, at the last update
        self.residual = np.eye(self.traits)

    def _spread(self, t: int) -> float:
        table, name = self.table, self.formula.responses[t]
        weights = table.weights if table.pattern is None else table.weights * table.recorded[table.pattern, t]
        whole, left = (spread(y[:, t], weights, self.records[t], name) for y in (table.values, self.fixed.y))
        size = whole + (0 if self.formula.intercept else abs(table.origin[t]))
        return left if left > 1e-13 * size and self.df[t] > 0 else 0.0

    def _lay_out(self, random: Sequence[RandomEffects]) -> None:
        table, slots, priors = self.table, self.fixed.slots, []
        self._fixed_slots, self.nodes = len(slots), len(self.fixed.active)
        by_source = {id(each.related): each.related for each in random}
        relationships = {
            key: Relationship(related, self.options.threads) for key, related in by_source.items()
        }
        absorbed = next((each for each in random if not each.related and each.levels == table.cells), None)
        blocks = {}
        # The terms with a root come last, where the solver applies it.
        for each in sorted(random, key=lambda each: relationships[id(each.related)].root is not None):
            relationship, start = relationships[id(each.related)], len(slots)
            if each is absorbed:
                blocks[each] = Block(each, relationship, each.level, None, slice(0))
                continue
            level, count = tuple(table.padded(own, -1) for own in each.level), len(each.level)
            slots += [
                Slot(self.nodes + b * each.levels, each.levels, own) for own in level for b in range(count)
            ]
            priors += [relationship.prior(each.levels, paired=b + 1 < count) for b in range(count)]
            blocks[each] = Block(each, relationship, level, self.nodes, slice(start, len(slots)))
            self.nodes += count * each.levels
        self.blocks, self.slots, self.priors = [blocks[each] for each in random], slots, priors
        self.equations = table.equations(self.fixed.active, slots, priors, self.options.threads)

    def check_variation(self) -> None:
        for name, unit, df, records in zip(
            self.formula.responses, self.units, self.df, self.records, strict=True
        ):
            if df <= 0:
                raise VCError(
                    f"The fixed effects fit the {counted(int(records), 'record')} of {name!r} exactly, so "
                    "nothing is left to estimate a variance from. Remove a fixed term, or add records."
                )
            if unit == 0:
                raise VCError(
                    f"{name!r} does not vary beyond its mean and any fixed terms, so its likelihood has no "
                    "maximum. Check that column."
                )

    def parameter_units(self) -> Floats:
        """What one of these units is in the user's, for each parameter."""
        own = [np.resize(self.units, size) for size in self.parameters.sizes]
        matrices = [np.outer(each, each) for each in own]
        matrices[-1] *= self.table.mean_weight
        return self.parameters.vector(matrices)

    def update(self, theta: Floats, least: float) -> float:
        """Sets the components, and returns log |V| + log |X'V^-1 X| less log |C|, in the user's units.

        An eigenvalue of G counts as at least `least` times the residual variance. That is zero for every
        purpose but the score, which is read from how the solutions scale with it.
        """
        *matrices, self.residual = self.parameters.matrices(theta)
        n, floor = self.traits, least * self.residual.diagonal().min()
        loadings, cell = np.tile(np.eye(n), (len(self.slots), 1, 1)), np.zeros((n, n))
        self.roots, total = [], self.fixed.log_scales()
        for block, matrix in zip(self.blocks, matrices, strict=True):
            values, vectors = np.linalg.eigh(matrix)
            self.roots.append(vectors * np.sqrt(np.maximum(values, floor)))
            count = len(block.level)
            total += count * n * block.relationship.log_determinant
            if block.first is None:
                cell = matrix
            else:
                loadings[block.slots] = (
                    self.roots[-1].reshape(count, n, count, n).swapaxes(1, 2).reshape(-1, n, n)
                )
        total += self.equations.update(loadings, self.residual, cell)
        total += self.table.zero_rows @ np.linalg.slogdet(self._by_pattern())[1]
        total -= self.table.log_weights @ self.table.recorded.sum(axis=1)
        return float(total + 2 * self.df @ np.log(self.units))

    def _by_pattern(self) -> Floats:
        """R among each pattern's traits, and the identity among the others."""
        recorded = self.table.recorded
        return np.where(recorded[:, :, None] & recorded[:, None, :], self.residual, np.eye(self.traits))

    def inverse_root(self, k: int) -> Floats:
        """The columns of Lambda are orthogonal, though their lengths may differ by many orders."""
        result: Floats = (self.roots[k] / np.sum(self.roots[k] ** 2, axis=0)).T
        return result

    def derivatives(self, x: Floats, r: Floats) -> Floats:
        """[parameter, row, trait]: dV r, for r = P y and the solutions x of the same y.

        For a term, dV r is Z applied to K Z' r, and K Z' r = Lambda'^-1 v by the equations.
        """
        n, cells, parameters = self.traits, self.table.cells, self.parameters
        result = np.zeros((len(parameters), *r.shape)) if n > 1 else np.empty((len(parameters), *r.shape))
        for k, places in enumerate(parameters.places):
            block = self.blocks[k] if k < len(self.blocks) else None
            if block is None or block.first is None:
                for t, other in np.ndindex(n, n):
                    out = result[places[t, other], :, t]
                    if block is None:
                        np.divide(r[:, other], self.table.weights, out=out)
                    else:
                        out[:cells], out[cells:] = r[:cells, other], 0.0
                continue
            related = np.einsum("ba,lb->al", self.inverse_root(k), block.solutions(x))
            for a, b in np.ndindex(places.shape):
                out, level = result[places[a, b], :, a % n], block.level[a // n]
                written = a > b and a % n == b % n  # by the entry above the diagonal
                _core.to_rows(related[b], level, written, out, self.options.threads)
        return result

    def traces(self, sums: Floats) -> Floats:
        """[..., parameter]: tr(P dV), from a solver's sums [..., slot, trait, trait]."""
        n, matrices = self.traits, []
        for k, block in enumerate(self.blocks):
            if block.first is None:
                matrices.append(sums[..., -1, :, :])
                continue
            count, lead = len(block.level), sums.shape[:-3]
            own = sums[..., block.slots, :, :].reshape(*lead, count, count, n, n)
            matrices.append(self.inverse_root(k).T @ np.moveaxis(own, -4, -2).reshape(*lead, count * n, -1))
        recorded = self.table.recorded
        within = np.linalg.inv(self._by_pattern()) * recorded[:, :, None]
        return self.parameters.gradient(
            [*matrices, sums[..., -2, :, :] + np.tensordot(self.table.zero_rows, within, 1)]
        )

    def natural_order(self) -> tuple[NDArray[np.uint32], int]:
        """The largest terms first, a pedigree from its youngest; and how many nodes with a root end it."""
        groups = [np.arange(self.fixed.firsts[k], stop) for k, stop in enumerate(self.fixed.firsts[1:])]
        first, tail = len(self.fixed.active), 0
        for prior in self.priors:
            if prior.root is None:
                groups.append(np.arange(first, first + prior.levels)[:: 1 if prior.parents is None else -1])
            else:
                tail += prior.levels
            first += prior.levels
        groups = [*sorted(groups, key=len, reverse=True), np.arange(first - tail, first)]
        return np.concatenate(groups, dtype=np.uint32, casting="unsafe"), tail
