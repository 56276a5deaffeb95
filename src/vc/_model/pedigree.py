"""`vc.Pedigree`: who descends from whom, and the additive relationships that follow."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.arguments import Floats, thread_count
from .._base.errors import VCError, counted
from .._base.report import Report, Reported, Table, number
from .._base.storage import stored
from .._base.terminal import Progress
from .._data.forks import check_polars
from .._data.labels import Array
from .identifiers import some
from .pedigree_links import link
from .pedigree_tables import read_rows

if TYPE_CHECKING:
    import polars as pl
    from scipy.sparse import csr_array

# Below this, rounding has taken most of the digits of a Mendelian variance.
_LEAST_MENDELIAN = 1e-12
_MOST_GENERATIONS_SHOWN = 20
_QUIET_SECONDS = 2.0


@stored()
class Pedigree(Reported):
    """A checked pedigree, which gives the additive relationship matrix A of a `ped()` term.

    A = T D T', where T passes half of each parent's value to its offspring, and D holds the Mendelian
    variances: 1 less (1 + F) / 4 for each known parent, whose inbreeding is F. Unknown parents are unrelated
    and not inbred.

    Args:
        table: a table, a path or a `vc.File`, with or without a header. Its first three columns are an animal
            and its parents, in either order. Rows may come in any order, and a parent needs no row of its
            own. 0, NA, `.`, `*` and a blank mean unknown.
        threads: the most to use; every core by default.

    Attributes:
        animals: the identifiers, sorted, except that a parent is moved ahead of its offspring.
        inbreeding: each animal's coefficient F.
        notes: what was assumed or looks odd.

    Raises:
        VCError: for a loop, an animal that is its own parent, or one with two sets of parents.

    Example:
        >>> pedigree = vc.Pedigree({"animal": [3, 4, 5], "sire": [1, 1, 3], "dam": [2, 2, 4]})
        >>> pedigree.animals.tolist(), pedigree.inbreeding.tolist()
        ([1, 2, 3, 4, 5], [0.0, 0.0, 0.0, 0.0, 0.25])
    """

    animals: Array
    inbreeding: Floats
    notes: list[str]
    _parents: NDArray[np.int32]  # [animal, 2]: places in `animals`, or -1

    def __init__(self, table: Any, *, threads: int | None = None) -> None:
        if isinstance(table, Pedigree):
            vars(self).update(vars(table))
        else:
            with Progress(_QUIET_SECONDS) as progress:
                self._build(table, thread_count(threads), progress)

    @classmethod
    def _of(cls, table: Any, threads: int, progress: Callable[[str], None] | None) -> Pedigree:
        if isinstance(table, Pedigree):
            return table
        pedigree = cls.__new__(cls)
        pedigree._build(table, threads, progress)
        return pedigree

    def _build(self, table: Any, threads: int, progress: Callable[[str], None] | None) -> None:
        if progress is not None:
            progress("Reading the pedigree")
        animals, parents, notes = link(read_rows(table))
        report = None if progress is None else lambda done: progress(f"Inbreeding: {done:.0%}")
        self._hold(animals, parents, _core.inbreeding(parents, report, threads), notes)

    def _hold(self, animals: Array, parents: NDArray[np.int32], inbreeding: Floats, notes: list[str]) -> None:
        for array in (animals, parents, inbreeding):
            array.flags.writeable = False
        self.animals, self._parents, self.inbreeding, self.notes = animals, parents, inbreeding, notes

    def _state(self) -> dict[str, Any]:
        return {
            "animals": self.animals,
            "parents": self._parents,
            "inbreeding": self.inbreeding,
            "notes": self.notes,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> Self:
        pedigree = cls.__new__(cls)
        pedigree._hold(**state)
        return pedigree

    def __len__(self) -> int:
        return len(self.animals)

    def _mendelian(self) -> Floats:
        """D, checked to have an inverse."""
        variances, inbred = np.ones(len(self)), np.append(self.inbreeding > 0, False)
        for parent in self._parents.T:
            np.subtract(variances, 0.25, out=variances, where=parent >= 0)
            rows = np.flatnonzero(inbred[parent])
            variances[rows] -= self.inbreeding[parent[rows]] / 4
        if (fixed := variances < _LEAST_MENDELIAN).any():
            raise VCError(
                f"The parents of {some(self.animals[fixed])} are completely inbred, to within rounding, so "
                "the relationship matrix has no inverse. Leave out the later generations of selfing, and "
                "give their records the identifier of the last one that is kept."
            )
        return variances

    def inverse(self) -> csr_array:
        """The inverse of A, (I - P)' D^-1 (I - P) where P has a half for each known parent.

        Returns:
            A SciPy sparse array, in the order of `animals`.
        """
        from scipy import sparse

        animal, side = np.nonzero(self._parents >= 0)
        size = len(self)
        halves = sparse.csr_array(
            (np.full(len(animal), 0.5), (animal, self._parents[animal, side])), (size, size)
        )
        deviations = sparse.eye_array(size, format="csr") - halves
        return sparse.csr_array(deviations.T @ sparse.diags_array(1 / self._mendelian()) @ deviations)

    def _generations(self) -> NDArray[np.int32]:
        """The longest line of known ancestors above each animal."""
        return _core.order_pedigree(self._parents)[3]

    def _complete_generations(self) -> Floats:
        """The sum of 2^-g over each animal's known ancestors, g generations back."""
        return _core.inherit(self._parents, (self._parents >= 0).sum(axis=1, keepdims=True) / 2)[:, 0]

    def to_frame(self) -> pl.DataFrame:
        """A Polars frame in the order of `animals`, which is itself a pedigree that vc reads.

        Its columns are animal, parent1, parent2 (null if unknown), generation (the longest line of known
        ancestors) and inbreeding.
        """
        check_polars()
        import polars as pl

        animals = pl.Series("animal", self.animals, pl.String if self.animals.dtype == object else pl.Int64)
        parents = {
            f"parent{k + 1}": animals.extend_constant(None, 1).gather(self._parents[:, k]) for k in (0, 1)
        }
        return pl.DataFrame(
            {"animal": animals, **parents, "generation": self._generations(), "inbreeding": self.inbreeding}
        )

    def _summary(self) -> dict[str, Any]:
        known = (self._parents >= 0).sum(axis=1)
        generation, complete = self._generations(), self._complete_generations()
        size = np.bincount(generation)
        means = {
            "both_parents_known": known == 2,
            "complete_generations": complete,
            "mean_inbreeding": self.inbreeding,
        }
        columns: dict[str, Array] = {"generation": np.arange(len(size)), "animals": size}
        columns |= {name: np.bincount(generation, values) / size for name, values in means.items()}
        return {
            "animals": len(self),
            "founders": int((known == 0).sum()),
            "one_parent_known": int((known == 1).sum()),
            "both_parents_known": int((known == 2).sum()),
            "parents": int(np.count_nonzero(np.bincount(self._parents.ravel() + 1)[1:])),
            "depth": len(size) - 1,
            "complete_generations": float(complete.mean()),
            "inbred": int(np.count_nonzero(self.inbreeding)),
            "mean_inbreeding": float(self.inbreeding.mean()),
            "max_inbreeding": float(self.inbreeding.max()),
            "generations": [
                dict(zip(columns, row, strict=True))
                for row in zip(*(column.tolist() for column in columns.values()), strict=True)
            ],
            "notes": list(self.notes),
        }

    def _report(self) -> Report:
        summary = self._summary()
        most = self.animals[self.inbreeding.argmax() :][:1]
        facts = [
            ("founders", f"{summary['founders']:,}", "with no known parent"),
            ("one parent known", f"{summary['one_parent_known']:,}", ""),
            ("both parents known", f"{summary['both_parents_known']:,}", ""),
            ("parents", f"{summary['parents']:,}", "animals with offspring"),
            ("depth", f"{summary['depth']:,}", "generations in the longest line of ancestors"),
            (
                "completeness",
                f"{summary['complete_generations']:.2f}",
                "mean equivalent complete generations",
            ),
            ("inbred", f"{summary['inbred']:,}", ""),
            ("mean inbreeding", number(summary["mean_inbreeding"]), ""),
            (
                "most inbreeding",
                number(summary["max_inbreeding"]),
                f"in {some(most)}" * bool(summary["inbred"]),
            ),
        ]
        rows = [
            (
                f"{each['generation']:,}",
                f"{each['animals']:,}",
                f"{each['both_parents_known']:.0%}",
                f"{each['complete_generations']:.2f}",
                f"{each['mean_inbreeding']:.4f}",
            )
            for each in summary["generations"]
        ]
        if len(rows) > _MOST_GENERATIONS_SHOWN:
            half = _MOST_GENERATIONS_SHOWN // 2
            rows[half:-half] = [("...", "", "", "", "")]
        header = ("generation", "animals", "both parents", "completeness", "mean inbreeding")
        tables = [Table("", ("animals", f"{len(self):,}", ""), facts, prose=1), Table("", header, rows)]
        return Report(f"Pedigree of {counted(len(self), 'animal')}", self.notes, tables)
