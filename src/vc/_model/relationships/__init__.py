"""The relationships among a term's levels. Each kind is one class, in a file of its own."""

from collections.abc import Callable, Mapping

from ..._base.errors import VCError, counted
from ..._data.labels import Array
from .. import identifiers
from ..genotypes import prepared_panel
from ..identifiers import some, some_labels
from ..kinds_of_relationship import Related, Sources
from ..kinship import matrix_of
from ..kinship.given import GivenMatrix
from ..pedigree import lineage_of
from .additive import in_pedigree
from .base import Places, Relationship
from .dense import Dense
from .genomic import Genomic, among_genotyped
from .single_step import in_single_step
from .sparse_inverse import SparseInverse


def relate(
    related: Related,
    sources: Sources,
    labels: Mapping[str, Array],
    threads: int,
    progress: Callable[[str], None] | None,
) -> tuple[Relationship, Places]:
    """A relationship, from `prepared` sources, and the places of the recorded labels in it.

    `labels` has the distinct labels in use in each column of such terms, in any order.
    """
    kind = related.kind
    if kind == "ped":
        return in_pedigree(sources.pedigree, labels)
    if kind == "kin":
        return _in_kinship(sources.kinship[related.matrix], related.matrix, labels, threads)
    panel, tell = sources.genotypes, progress or (lambda text: None)
    if kind == "single_step":
        return in_single_step(sources.pedigree, panel, labels, threads, tell)
    places = among_genotyped(panel, labels)
    blend = 0.0 if kind == "dominance" else panel.blend or 0.0
    return Genomic(panel, threads, tell, dominance=kind == "dominance", blend=blend), places


def prepared(sources: Sources, threads: int, progress: Callable[[str], None] | None) -> Sources:
    """Read and checked."""
    pedigree, kinship, genotypes = sources
    return Sources(
        None if pedigree is None else lineage_of(pedigree, threads, progress),
        None if kinship is None else {name: matrix_of(each) for name, each in sources.kinships.items()},
        None if genotypes is None else prepared_panel(genotypes, threads, progress),
    )


def _in_kinship(
    kinship: GivenMatrix, name: str, labels: Mapping[str, Array], threads: int
) -> tuple[Relationship, Places]:
    known = identifiers.read(kinship.labels, "labels")
    places = []
    for column, given in labels.items():
        place = identifiers.find(identifiers.read(given, column), known)
        if len(lacking := given[place < 0]):
            raise VCError(
                f"The kinship {name + ' ' if name else ''}lacks {len(lacking):,} of the "
                f"{counted(len(place), 'level')} of {column!r}: {some_labels(lacking)}. Its own are "
                f"{some(kinship.labels)}. Add them to the matrix, or leave out their records."
            )
        places.append(place)
    relationship = SparseInverse(kinship, threads) if kinship.matrix is None else Dense(kinship)
    if name:
        relationship.notes = tuple(f"Kinship {name}: {note}" for note in relationship.notes)
    return relationship, tuple(places)
