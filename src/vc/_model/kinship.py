"""`vc.Kinship`: a given relationship matrix, or its inverse."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from .._base.arguments import Floats, switch
from .._base.errors import VCError, counted
from .._base.options import option
from .._base.report import Report, Reported, Table, number
from .._base.storage import stored
from .._data.columns import kind
from .._data.labels import Array
from .._data.tables import library
from . import identifiers
from .identifiers import some

# A dense matrix of this order takes 1.8 GB, and a fit holds up to ten times that.
MOST_DENSE_LEVELS = 15_000
# Relative to the diagonal: what single precision leaves, and what double precision does.
_SINGLE, _DOUBLE = 1e-6, 1e-10
_BLOCK = 256


@stored()
class Kinship(Reported):
    """The matrix K of a `kin()` term, whose effects have the covariance K times the term's component.

    Args:
        labels: the level of each row and column. They match the records' whatever their stored types.
        matrix: symmetric and positive semi-definite, so it may be singular; an array, a data frame or a SciPy
            sparse matrix, of at most 15,000 rows. A data frame that bears the labels is matched by them.
        inverse: `matrix` is the inverse of K, and so positive definite. A sparse inverse may be of any size
            whose factor fits in memory.

    Attributes:
        labels: as given.
        notes: what was assumed.

    Raises:
        VCError: if the matrix is not square, finite, symmetric and positive semi-definite, or is too large,
            or if the labels are not one for each row.

    Example:
        >>> kinship = vc.Kinship(["a", "b", "c"], [[1, 1, 0.5], [1, 1, 0.5], [0.5, 0.5, 1]])
        >>> kinship.notes
        ['The kinship matrix is singular, with rank 2 for its 3 levels.']
    """

    labels: Array
    notes: list[str]
    # One of these two.
    _root: Floats | None  # L of full column rank, with L L' = K
    _inverse: Any  # SciPy CSR

    def __init__(self, labels: Any, matrix: Any, *, inverse: bool = False) -> None:
        inverse = switch(inverse, "inverse")
        self.labels, self.notes = _labels(labels), []
        self._root = self._inverse = None
        square = _square(_in_order(matrix, self.labels), self.labels, inverse)
        if inverse:
            self._inverse = _definite(square, self.labels)
        else:
            self._root = _root(square, self.labels, self.notes)
        self.labels.flags.writeable = False

    @classmethod
    def read(cls, file: Any, *, inverse: bool = False) -> Kinship:
        """Reads the matrix from a path or a `vc.File`.

        The file holds either a square, with labels along its top, down its side or both, or rows of two
        labels and a value. Those rows may give one triangle only, and a pair that they omit is zero.
        """
        from .kinship_files import read_matrix

        labels, matrix, notes = read_matrix(file)
        kinship = cls(labels, matrix, inverse=inverse)
        kinship.notes[:0] = notes
        return kinship

    def _state(self) -> dict[str, Any]:
        return {"labels": self.labels, "root": self._root, "inverse": self._inverse, "notes": self.notes}

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> Self:
        kinship = cls.__new__(cls)
        kinship.labels, kinship.notes = state["labels"], state["notes"]
        kinship._root, kinship._inverse = state["root"], state["inverse"]
        return kinship

    def __len__(self) -> int:
        return len(self.labels)

    def _diagonal(self) -> Floats:
        """Of K. Empty if only its inverse is known."""
        return np.empty(0) if self._root is None else np.einsum("ij,ij->i", self._root, self._root)

    def _report(self) -> Report:
        if self._root is None:
            header, row = ["given as", "entries"], ["its inverse", f"{self._inverse.nnz:,}"]
        else:
            header, row = (
                ["rank", "mean diagonal"],
                [f"{self._root.shape[1]:,}", number(self._diagonal().mean())],
            )
        heading = f"Kinship of {counted(len(self), 'level')}: {some(self.labels, 3)}"
        return Report(heading, self.notes, [Table("", header, [row], labels=0)])


def _labels(given: Any) -> Array:
    if isinstance(given, str | bytes | dict | set | frozenset) or not hasattr(given, "__len__"):
        raise VCError(
            "The labels of a kinship must be a sequence, with one for each row of the matrix. To read a "
            "file, use vc.Kinship.read."
        )
    if getattr(given, "ndim", 1) != 1:
        raise VCError("The labels of a kinship must be one sequence. Give the labels first, then the matrix.")
    names = identifiers.read(given, "labels")
    if not len(names) or identifiers.absent(names).any():
        raise VCError("A label of the kinship is missing. Give one for each row of the matrix.")
    distinct, (places,) = identifiers.number([names])
    if len(distinct) < len(names):
        twice = distinct[np.flatnonzero(np.bincount(places) > 1)]
        raise VCError(f"The kinship's labels repeat {some(twice)}. Give each row its own label.")
    return identifiers.as_labels(names, text=kind(given) == "text").copy()


def _in_order(matrix: Any, labels: Array) -> Any:
    """A data frame whose rows or columns bear these labels, with both in the order of the labels."""
    if library(matrix) not in ("pandas", "polars") or matrix.shape != (len(labels), len(labels)):
        return matrix
    wanted = identifiers.read(labels, "labels")

    def order(names: Any) -> Array | None:
        if type(names).__name__ == "RangeIndex" or getattr(names, "nlevels", 1) > 1:
            return None  # positions, not labels
        places = identifiers.find(wanted, identifiers.read(list(names), "labels"))
        return places if (places >= 0).all() else None

    rows, columns = order(matrix.index) if library(matrix) == "pandas" else None, order(matrix.columns)
    found = [each for each in (rows, columns) if each is not None]  # one axis may stand for both
    return matrix.to_numpy()[np.ix_(found[0], found[-1])] if found else matrix


def _square(matrix: Any, labels: Array, inverse: bool) -> Any:
    """A finite, symmetric copy of the matrix, which stays sparse only if it is an inverse."""
    from scipy import sparse

    try:
        if not sparse.issparse(matrix):
            matrix = np.asarray(matrix.to_numpy() if library(matrix) == "polars" else matrix)
            matrix = matrix.astype(np.float64) if matrix.dtype == object else matrix
        if matrix.dtype.kind not in "biuf":
            raise TypeError
    except (TypeError, ValueError):
        raise VCError("The kinship matrix must hold only numbers. Give its labels separately.") from None
    size = len(labels)
    if matrix.shape != (size, size):
        raise VCError(
            f"The kinship matrix has the shape {matrix.shape}, but there are {counted(size, 'label')}. Give "
            "a square matrix with a row for each."
        )
    if sparse.issparse(matrix) and inverse:
        square = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    elif size > MOST_DENSE_LEVELS:
        raise VCError(
            f"The kinship matrix has {size:,} levels, and the limit is {MOST_DENSE_LEVELS:,}. Keep only the "
            f"levels that you need, or give a sparse inverse with {option('inverse', True)}, or a pedigree."
        )
    else:
        square = np.array(matrix.toarray() if sparse.issparse(matrix) else matrix, np.float64, order="C")
    if not np.isfinite(square.data if sparse.issparse(square) else square).all():
        entries = sparse.coo_array(square)
        at = int(np.argmin(np.isfinite(entries.data)))
        pair = labels[[entries.row[at], entries.col[at]]]
        raise VCError(f"The kinship matrix has {entries.data[at]} for {some(pair)}. Give finite numbers.")
    tolerance = _SINGLE * np.abs(square.diagonal()).max()
    # A dense matrix is taken a band at a time and in place, since each copy may be gigabytes.
    step = size if sparse.issparse(square) else _BLOCK
    for start in range(0, size, step):
        band = slice(start, start + step)
        rows, mirrored = square[band, start:], square[start:, band].T
        gaps = abs(rows - mirrored)
        if gaps.max() > tolerance:
            i, j = (start + at for at in divmod(int(gaps.argmax()), size - start))
            raise VCError(
                f"The kinship matrix is not symmetric: it has {square[i, j]:.8g} for {some(labels[[i, j]])}, "
                f"but {square[j, i]:.8g} the other way round. Give both triangles, with one order of labels."
            )
        mean = (rows + mirrored) / 2
        if sparse.issparse(square):
            return mean
        square[band, start:], square[start:, band] = mean, mean.T
    return square


def _definite(inverse: Any, labels: Array) -> Any:
    """The inverse as a sparse matrix. A large sparse one is checked in full only when a fit factorises it."""
    from scipy import sparse
    from scipy.linalg import lapack

    failed = np.flatnonzero(inverse.diagonal() <= 0)
    if not len(failed) and (not sparse.issparse(inverse) or len(labels) <= 2000):
        factor, info = lapack.dpotrf(inverse.toarray() if sparse.issparse(inverse) else inverse, lower=True)
        lost = factor.diagonal() ** 2 < 1e-14 * inverse.diagonal()
        failed = np.array([info - 1]) if info else np.flatnonzero(lost)
    if len(failed):
        raise VCError(
            "The inverse of the kinship matrix is not positive definite, as the row of "
            f"{some(labels[failed[:1]])} shows, so it is the inverse of no covariance matrix. A singular "
            "matrix has no inverse: give the matrix itself."
        )
    return sparse.csr_array(inverse)


def _root(matrix: Floats, labels: Array, notes: list[str]) -> Floats:
    """L with L L' = K, by pivoted Cholesky, or from the eigenvalues if that leaves too much over."""
    from scipy.linalg import lapack

    size, diagonal = len(matrix), matrix.diagonal()
    if diagonal.min() < 0:
        raise VCError(
            f"The kinship matrix is not positive semi-definite: its diagonal has {diagonal.min():g} for "
            f"{some(labels[diagonal.argmin() :][:1])}. Give a covariance matrix."
        )
    if not matrix.any():
        raise VCError("The kinship matrix is all zeros. Give a covariance matrix.")
    negligible = _DOUBLE * diagonal.max()
    factor, pivots, rank, _ = lapack.dpstrf(matrix, tol=negligible, lower=True)
    root = np.empty((size, rank))
    for start in range(0, size, _BLOCK):
        root[pivots[start : start + _BLOCK] - 1] = np.tril(factor[start : start + _BLOCK, :rank], start)
    del factor
    rest = pivots[rank:] - 1
    for start in range(0, len(rest), _BLOCK):
        rows = rest[start : start + _BLOCK]
        if np.abs(matrix[np.ix_(rows, rest)] - root[rows] @ root[rest].T).max() > 10 * negligible:
            root = _root_of_rounded(matrix, notes)
            break
    if root.shape[1] < size:
        notes.append(f"The kinship matrix is singular, with rank {root.shape[1]:,} for its {size:,} levels.")
    return root


def _root_of_rounded(matrix: Floats, notes: list[str]) -> Floats:
    """A singular matrix that was rounded has small negative eigenvalues. Larger ones are a fault."""
    from scipy.linalg import eigh

    values, vectors = eigh(matrix, driver="evd", check_finite=False)
    step = _SINGLE * matrix.diagonal().max()
    for decimals in (3, 4, 5, 6):
        if 10.0**-decimals < 1e4 * step and np.abs(matrix - matrix.round(decimals)).max() < 1e-12:
            step = max(step, 10.0**-decimals)
            break
    # Independent errors of up to half a step give eigenvalues within 0.58 step sqrt(n), by Wigner's law.
    if values[0] < -step * np.sqrt(len(matrix)):
        raise VCError(
            f"The kinship matrix is not positive semi-definite: its eigenvalues run from {values[0]:.3g} to "
            f"{values[-1]:.3g}, so no effects can have it as their covariance. If it was rounded, keep more "
            "digits; if it was computed pair by pair from incomplete markers, impute those first."
        )
    notes.append(
        f"Took the kinship matrix's negative eigenvalues, down to {values[0]:.2g}, as rounding, and made "
        "them zero."
    )
    kept = values > _DOUBLE * values[-1]
    return np.ascontiguousarray(vectors[:, kept] * np.sqrt(values[kept]))
