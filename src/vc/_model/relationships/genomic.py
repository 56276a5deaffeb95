"""The relationships of `snp()` and `dominance()`. They are held as genotypes, and formed only on demand."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import count

import numpy as np

from ... import _core
from ..._base.arguments import Floats
from ..._base.errors import VCError, counted
from ..._data.labels import Array
from .. import identifiers
from ..genotypes.panel import Panel
from ..identifiers import some
from ..kinship.given import GivenMatrix
from .base import Cost, DenseForm, Places, Relationship
from .dense import Dense, cost_of_dense

# So many markers are unpacked at once for BLAS: enough for its full speed, and few enough for Ctrl-C.
_MARKERS_AT_ONCE = 512
# Relative to the expected diagonal of G, a smaller one is rounding.
_NEGLIGIBLE = 1e-8
# The work for each genotype: of one product with a pack of vectors, and with each animal in forming G.
_PRODUCT, _FORMING = 0.15, 0.008


class Genomic(Relationship):
    """K = weight Z Z' + blend I + constant 1 1', among the genotyped animals."""

    is_dense = True

    def __init__(
        self, panel: Panel, threads: int, progress: Callable[[str], None], *, dominance: bool, blend: float
    ) -> None:
        """(1 - blend) G + blend I."""
        super().__init__(panel.animals, panel.notes)
        self.panel, self.z = panel, panel.matrix(dominance=dominance)
        self._threads, self._progress = threads, progress
        self._squares, divisor = self.z.squares(threads), panel.divisor(dominance=dominance)
        if not self._squares.max() > _NEGLIGIBLE * divisor:
            raise VCError(
                "No marker varies among the genotyped animals, so they give no relationships. Check the "
                "genotypes."
            )
        self.weight, self.blend, self.constant = (1 - blend) / divisor, blend, 0.0
        self.genotypes = None if dominance else panel
        self.work_of_product = _PRODUCT * self.levels * len(panel.markers)

    @property
    def diagonal(self) -> Floats:
        return self.weight * self._squares + self.blend + self.constant

    def in_core(self) -> _core.Relationship:
        passes = count(1)

        def report() -> None:
            self._progress(f"Solving among the records: pass {next(passes):,} over the genotypes")

        return _core.genomic(self.z, self.weight, self.blend, self.constant, self.diagonal, report)

    def draw(self, random: np.random.Generator, width: int) -> Floats:
        effects = self.z.times(random.standard_normal((len(self.panel.markers), width)), self._threads)
        own, shared = np.split(random.standard_normal((self.levels + 1, width)), [-1])
        return np.asarray(
            np.sqrt(self.weight) * effects + np.sqrt(self.blend) * own + np.sqrt(self.constant) * shared
        )

    def marker_effects(self, loads: Floats) -> Floats:
        return np.asarray(self.weight * self.z.transposed_times(loads, self._threads))

    # --- The exact path

    def matrix(self) -> Floats:
        from scipy.linalg import blas

        markers = len(self.panel.markers)
        lower = np.zeros((self.levels, self.levels), order="F")
        for first in range(0, markers, _MARKERS_AT_ONCE):
            self._progress(f"Forming the genomic relationships: {first / markers:.0%}")
            columns = self.z.columns(first, min(first + _MARKERS_AT_ONCE, markers)).T
            lower = blas.dsyrk(self.weight, columns, 1.0, lower, lower=True, overwrite_c=True)
        whole: Floats = np.add(lower, lower.T, order="C")
        whole += self.constant
        np.fill_diagonal(whole, self.diagonal)
        return whole

    def cost_of_matrix(self) -> Cost:
        return Cost(_FORMING * self.levels**2 * len(self.panel.markers), 16.0 * self.levels**2)

    @property
    def root_columns(self) -> int | None:
        """With more animals than markers, Z is the smaller form."""
        markers = len(self.panel.markers)
        return markers if markers < self.levels and not self.blend and not self.constant else None

    def dense_form(self) -> DenseForm:
        if self.root_columns is None:
            return DenseForm(self.matrix())
        root = self.z.columns(0, self.root_columns).T
        root *= np.sqrt(self.weight)
        return DenseForm(root, is_root=True)

    def cost_of_dense_form(self) -> Cost:
        if self.root_columns is None:
            return self.cost_of_matrix()
        return Cost(0.0, 8.0 * self.levels * self.root_columns)

    def exact_form(self) -> Relationship:
        return Dense(GivenMatrix(self.labels, [], self.matrix(), rank=self.levels))

    def cost_of_exact_form(self, width: int) -> Cost:
        return self.cost_of_matrix().plus(cost_of_dense(self.levels, width))


def among_genotyped(panel: Panel, labels: Mapping[str, Array]) -> Places:
    """An unknown animal, such as a dam of 0, is at -1."""
    known, places = identifiers.read(panel.animals, "animal"), []
    for column, given in labels.items():
        recorded = identifiers.read_animals(given, column)
        place = identifiers.find(recorded, known)
        lacking = place < 0
        if not lacking.all():
            lacking &= ~identifiers.absent(recorded)
        if lacking.any():
            raise VCError(
                f"The genotypes lack {lacking.sum():,} of the {counted(len(place), 'animal')} in {column!r}: "
                f"{identifiers.some_labels(given[lacking])}. Their own are {some(panel.animals)}. Check that "
                "both use the same identifiers. If only some animals are genotyped, use single_step() with a "
                "pedigree."
            )
        places.append(place)
    return tuple(places)
