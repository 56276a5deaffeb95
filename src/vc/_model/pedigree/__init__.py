"""`vc.Pedigree`: who descends from whom, and the additive relationships that follow.

tables and columns: the rows, as they are kept -> links: numbered animals -> lineage -> summary
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.arguments import Floats, thread_count
from ..._base.errors import VCError
from ..._base.report import Report, Reported
from ..._base.storage import stored
from ..._base.terminal import Progress
from ..._base.wrapper import Wrapper, inner
from ..._data.labels import Array
from .. import identifiers
from ..identifiers import some
from . import summary
from .lineage import Lineage, inverse_of_a
from .reading import Reading

if TYPE_CHECKING:
    import polars as pl
    from scipy.sparse import csr_array

_QUIET_SECONDS = 2.0


@stored(version=2, wraps=Lineage)
class Pedigree(Wrapper[Lineage], Reported):
    """A checked pedigree, which gives the additive relationship matrix A of a `ped()` term.

    A = T D T', where T passes half of each parent's value to its offspring, and D holds the Mendelian
    variances: 1 less (1 + F) / 4 for each known parent, whose inbreeding is F. Unknown parents are unrelated
    and not inbred.

    Args:
        table: a table, a path or a `vc.File`, with or without a header. Its first three columns are an animal
            and its parents, in either order. Rows may come in any order, and a parent needs no row of its
            own. 0, NA, `.`, `*` and a blank mean unknown.
        unknown: further codes that mean an unknown parent, such as 9999.
        groups: True if the parents with no row are groups of unknown parents, or a list of the groups' codes.
            Groups are fixed effects, and a breeding value includes the animal's share of them.
        groups_by: a column, such as the year of birth. Its values put the animals' unknown parents in groups,
            with sires and dams apart.
        selfing: a column with the generations of selfing after each cross, such as 5 for an F6 line.
        threads: the most to use; every core by default.

    Raises:
        VCError: for a loop, an animal that is its own parent, or one with two sets of parents.

    Example:
        >>> pedigree = vc.Pedigree({"animal": [3, 4, 5], "sire": [1, 1, 3], "dam": [2, 2, 4]})
        >>> pedigree.animals.tolist(), pedigree.inbreeding.tolist()
        ([1, 2, 3, 4, 5], [0.0, 0.0, 0.0, 0.0, 0.25])
    """

    def __init__(
        self,
        table: Any,
        *,
        unknown: Any = None,
        groups: Any = False,
        groups_by: str | None = None,
        selfing: str | None = None,
        threads: int | None = None,
    ) -> None:
        reading, count = Reading.of(unknown, groups, groups_by, selfing), thread_count(threads)
        if not isinstance(table, Pedigree):
            with Progress(_QUIET_SECONDS) as progress:
                self._hold(Lineage.read(table, reading, count, progress))
        elif reading == Reading():
            self._hold(inner(table))
        else:
            raise VCError("This pedigree has been read already. Give those options with its table or file.")

    @property
    def animals(self) -> Array:
        """The identifiers, sorted, except that a parent is moved ahead of its offspring."""
        return self._inner.animals

    @property
    def inbreeding(self) -> Floats:
        """Each animal's coefficient F."""
        return self._inner.inbreeding

    @property
    def notes(self) -> list[str]:
        """What was assumed or looks odd."""
        return self._inner.notes

    def __len__(self) -> int:
        return len(self.inbreeding)

    def relationship(self, animals: Any) -> Floats:
        """The part of A for these animals, in their order, as a dense array. The rest of A is not formed.

        Raises:
            VCError: if the pedigree lacks one of them.

        Example:
            >>> vc.Pedigree([(3, 1, 2), (4, 1, 2), (5, 3, 4)]).relationship([5, 1]).tolist()
            [[1.25, 0.5], [0.5, 1.0]]
        """
        if (
            isinstance(animals, str | bytes)
            or not hasattr(animals, "__len__")
            or getattr(animals, "ndim", 1) != 1
        ):
            raise VCError("The animals must be a sequence of identifiers. Put a single one in a list.")
        wanted = identifiers.read(animals, "animals")
        places = identifiers.find(wanted, self._inner.names)
        if len(lacking := np.flatnonzero(places < 0)):
            raise VCError(
                f"The pedigree lacks {some(identifiers.as_text(wanted[lacking]))}. Its own animals are "
                f"{some(self.animals)}."
            )
        return self._inner.relationship(places, 0)

    def inverse(self) -> csr_array:
        """The inverse of A, (I - P)' D^-1 (I - P) where P has a half for each known parent.

        Returns:
            A SciPy sparse array, in the order of `animals`.
        """
        return inverse_of_a(self._inner.parents, self._inner.mendelian)

    def to_frame(self) -> pl.DataFrame:
        """A Polars frame in the order of `animals`, which is itself a pedigree that vc reads.

        Its columns are animal, parent1, parent2 (null if unknown), generation (the longest line of known
        ancestors) and inbreeding, and selfing if that was given. A group stands in its parent's place.
        """
        return summary.frame(self._inner)

    def _report(self) -> Report:
        return summary.report(self._inner)


def lineage_of(source: Any, threads: int, progress: Callable[[str], None] | None) -> Lineage:
    """Of whatever `pedigree=` takes."""
    given = inner(source)
    return given if isinstance(given, Lineage) else Lineage.read(source, Reading(), threads, progress)
