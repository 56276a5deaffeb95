"""The relationship of `single_step()`: a pedigree in which some animals have genotypes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack

from ... import _core
from ..._base.arguments import Floats
from ..._base.errors import VCError
from ..._base.options import option
from ..._data.labels import Array
from ..genotypes import quality
from ..genotypes.panel import Panel
from ..identifiers import some
from ..kinship.given import GivenMatrix
from ..pedigree.lineage import Lineage, inverse_of_a
from .additive import Additive, in_pedigree
from .base import Cost, Places, Relationship
from .dense import Dense, cost_of_dense
from .genomic import Genomic
from .sparse_inverse import SparseInverse

# The share of A22 in G*, as in VanRaden (2008).
_USUAL_BLEND = 0.05
# A smaller share does not ensure that G* can be inverted without loss.
_LEAST_BLEND = 1e-4
_VALUES_AT_ONCE = 1 << 22
# The work for each animal: of a product with H, and for each genotyped one in finding the diagonal.
_IMPUTING, _DIAGONAL = 500.0, 15.0


class SingleStep(Relationship):
    """H = A + E (G* - A22) E', where E imputes every animal from the genotyped ones.

    G* is the genomic matrix + share A22. Legarra, Aguilar and Misztal (2009); Christensen and Lund (2010).
    """

    def __init__(
        self,
        pedigree: Additive,
        panel: Panel,
        genotyped: NDArray[np.int32],
        threads: int,
        progress: Callable[[str], None],
    ) -> None:
        """`genotyped` has the place in the pedigree of each of the panel's animals."""
        conflicts = quality.notes_on(quality.conflicts(panel, genotyped, pedigree.parents, threads))
        super().__init__(pedigree.labels, [*pedigree.notes, *panel.notes, *conflicts])
        self.pedigree, self.genotypes, self._genotyped, self._threads = pedigree, panel, genotyped, threads
        self.groups, self.listed = pedigree.groups, pedigree.listed
        self._genomic = Genomic(panel, threads, progress, dominance=False, blend=0.0)
        blend = _USUAL_BLEND if panel.blend is None else panel.blend
        constant, slope = self._tuning(blend) if panel.tune else (0.0, 1.0)
        self._genomic.weight *= slope * (1 - blend)
        self._genomic.constant, self._share = constant, slope * blend
        self.entries_in_sweep, self.least_neighbours = pedigree.entries_in_sweep, pedigree.least_neighbours
        self.work_of_product = self._genomic.work_of_product + _IMPUTING * self.levels

    def _tuning(self, blend: float) -> tuple[float, float]:
        """a and b with which a + b ((1 - blend) G + blend A22) has the mean and the mean diagonal of A22.

        That is Christensen et al. (2012). The mean of G is 0, since its animals gave the frequencies, and so
        a cannot be negative.
        """
        mean = float(self._times_a(np.ones((len(self._genotyped), 1)))[self._genotyped].mean()) / len(
            self._genotyped
        )
        spread = float(self.pedigree.diagonal[self._genotyped].mean()) - mean
        slope = spread / ((1 - blend) * float(self._genomic.diagonal.mean()) + blend * spread)
        return max(mean * (1 - slope * blend), 0.0), slope

    def _times_a(self, values: Floats) -> Floats:
        """The genotyped animals' columns of A, times [genotyped animal, k] (Colleau 2002)."""
        parents, padded = self.pedigree.parents, np.zeros((self.levels, values.shape[1]))
        padded[self._genotyped] = values
        return _core.inherit(
            parents, self.pedigree.mendelian[:, None] * _core.credit_parents(parents, padded)
        )

    @property
    def diagonal(self) -> Floats:
        """For an animal without genotypes it is that of A, which is near. The exact form has the true one."""
        result = self.pedigree.diagonal.copy()
        result[self._genotyped] = self._genomic.diagonal + self._share * result[self._genotyped]
        return result

    def in_core(self) -> _core.Relationship:
        parts = self.pedigree.in_core(), self._genomic.in_core()
        return _core.single_step(*parts, self._genotyped, self._share, self.diagonal)

    def draw(self, random: np.random.Generator, width: int) -> Floats:
        """As in csrc/core/relationships/single_step.cpp."""
        effects = self.pedigree.draw(random, width)
        change = self._genomic.draw(random, width) + (np.sqrt(self._share) - 1) * effects[self._genotyped]
        return effects + _core.impute(self.in_core(), change, self._threads)

    def marker_effects(self, loads: Floats) -> Floats:
        """The genotyped animals' rows of H are G* E'."""
        return self._genomic.marker_effects(_core.credit_genotyped(self.in_core(), loads, self._threads))

    # --- The exact path

    def cost_of_exact_form(self, width: int) -> Cost:
        genotyped, forming = len(self._genotyped), self._genomic.cost_of_matrix()
        if self._share < _LEAST_BLEND:
            return forming.plus(Cost(memory=16.0 * self.levels**2)).plus(cost_of_dense(self.levels, width))
        inverses = Cost(0.1 * genotyped**3 + _DIAGONAL * genotyped * self.levels, 32.0 * genotyped**2)
        return forming.plus(inverses).plus(cost_of_dense(genotyped, width))

    def exact_form(self) -> Relationship:
        """H^-1 = A^-1 + G*^-1 - A22^-1 among the genotyped animals (Aguilar et al. 2010). With next to no
        blend G* may be singular, and H is then formed whole."""
        genotyped, pedigree = self._genotyped, self.pedigree
        a22 = _core.relationships(pedigree.parents, pedigree.mendelian, genotyped, self._threads)
        g = self._genomic.matrix()
        g += self._share * a22
        a22_inverse, a22_log_determinant = _inverse(a22)
        # H = A + A2 M A2', where A2 is the genotyped animals' columns of A.
        middle = a22_inverse @ (g - a22) @ a22_inverse
        if self._share < _LEAST_BLEND:
            whole = _core.relationships(
                pedigree.parents, pedigree.mendelian, np.arange(self.levels, dtype=np.int32), self._threads
            )
            whole += self._times_a(middle) @ whole[genotyped]
            return Dense(GivenMatrix(self.labels, [], (whole + whole.T) / 2, rank=self.levels))

        diagonal, step = pedigree.diagonal.copy(), max(_VALUES_AT_ONCE // self.levels, 1)
        for first in range(0, len(genotyped), step):
            columns = middle[:, first : first + step]
            chosen = np.eye(len(genotyped), columns.shape[1], -first)
            diagonal += np.einsum("ij,ij->i", self._times_a(columns), self._times_a(chosen))
        block, g_log_determinant = _inverse(g)
        block -= a22_inverse
        choosing = sparse.csr_array(
            (np.ones(len(genotyped)), (genotyped, np.arange(len(genotyped)))), (self.levels, len(genotyped))
        )
        inverse = inverse_of_a(pedigree.parents, pedigree.mendelian)
        inverse = sparse.csr_array(inverse + choosing @ sparse.csr_array(block) @ choosing.T)
        log_determinant = float(np.log(pedigree.mendelian).sum()) + g_log_determinant - a22_log_determinant
        return _Inverted(self.labels, inverse, log_determinant, diagonal, self._threads)


class _Inverted(SparseInverse):
    """An inverse whose determinant and diagonal need no factorisation."""

    def __init__(
        self, labels: Array, inverse: Any, log_determinant: float, diagonal: Floats, threads: int
    ) -> None:
        super().__init__(GivenMatrix(labels, [], inverse=inverse), threads)
        self._factorised = log_determinant, diagonal


def _inverse(matrix: Floats) -> tuple[Floats, float]:
    """Of a positive definite matrix, with the log of its determinant."""
    root, failed = lapack.dpotrf(matrix, lower=True, clean=True)
    if failed:
        raise VCError(
            "Some genotyped animals are so inbred, and so closely related, that the pedigree cannot tell "
            f"them apart. Use {option('exact', False)}, or keep the genotypes of one of them."
        )
    log_determinant = 2 * float(np.log(root.diagonal()).sum())
    lower = lapack.dpotri(root, lower=True, overwrite_c=True)[0]
    return lower + np.tril(lower, -1).T, log_determinant


def in_single_step(
    lineage: Lineage, panel: Panel, labels: Mapping[str, Array], threads: int, progress: Callable[[str], None]
) -> tuple[SingleStep, Places]:
    """Genotyped animals that the pedigree lacks are added as founders, as recorded ones are."""
    name = "genotypes" if "genotypes" not in labels else "genotypes="
    pedigree, (*places, genotyped) = in_pedigree(lineage, {**labels, name: panel.animals})
    if (genotyped < 0).any():
        raise VCError(
            f"The genotyped animal {some(panel.animals[genotyped < 0])} reads as a code for an unknown "
            "one. Give it a row in the pedigree, or another identifier."
        )
    return SingleStep(pedigree, panel, genotyped, threads, progress), tuple(places)
