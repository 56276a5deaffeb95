"""Everything that depends on the counts alone: Rojas's K coefficients, and Henderson's method 1."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ... import _core
from ..._base.arguments import ByTerm, Floats, by_term, position, thread_count
from ..._base.errors import VCError, counted, listing
from ..._data import counts as _counts
from ..._data.cells import tabulate
from ..._data.counts import Counts
from ..._data.labels import Array
from ..._model.formula import RESIDUAL, Formula, random_model
from ..._results.quadratics import Quadratics
from . import precise as _precise

_SLOW_SECONDS = 60.0
_EPSILON = float(np.finfo(float).eps)
_MAX_ENTRIES = 2e8  # of an N matrix


class Design(Quadratics):
    """A random model on a table of counts. Build one with `from_data` or `from_counts`.

    Attributes:
        terms: the random terms, then "residual".
        sums: the uncorrected sums of squares U: "mean", the terms, then "total".
        expectation_coefficients: [z, w], with E(U_z) = N mu^2 + sum_w K[z, w] s_w.
        covariance_coefficients: [z, v, w, s], with cov(U_z, U_v) = sum_ws K[z, v, w, s] s_w s_s at mu = 0.
    """

    __module__ = "vc"

    def __init__(
        self, model: Formula, counts: Counts, layout: _core.Layout, exact: bool, threads: int
    ) -> None:
        if not isinstance(model, Formula):
            raise VCError("Build a design with Design.from_data or Design.from_counts.")
        self._model, self._counts, self._threads = model, counts, threads
        levels, self._groupings = zip(*layout.describe(), strict=True)
        self._parents = layout.parents()
        expectation, traces, errors, word_of = layout.coefficients(exact, _Forecast(), threads)
        self.sums = ("mean", *model.components[:-1], "total")
        self.expectation_coefficients = expectation
        self.covariance_coefficients = 2 * traces[word_of]
        expectation.flags.writeable = self.covariance_coefficients.flags.writeable = False
        # For each randomised trace: its standard error, and where it stands among the coefficients.
        self._noise = [(errors[word], np.flatnonzero(word_of == word)) for word in errors.nonzero()[0]]
        self._inverse, self._confounded = _core.solve(self._parents, expectation)
        self._fourths: dict[int, Floats] = {}
        tensor = None if self._confounded else self._carried(self.covariance_coefficients)
        super().__init__(model.components, (*levels, int(layout.records)), tensor)
        self._rounding_notes = [] if tensor is None else self._check_rounding(tensor)

    @classmethod
    def from_data(cls, model: str, data: Any, *, threads: int | None = None) -> "Design":
        """The design of the records that have every label. A response in `model` is ignored."""
        formula, workers = replace(random_model(model), responses=()), thread_count(threads)
        cells = tabulate(formula, data, workers)
        return cls._announced(formula, cells._counts, workers, cells._remarks())

    @classmethod
    def from_counts(cls, model: str, counts: Any, *, threads: int | None = None) -> "Design":
        """The design of a NumPy or SciPy sparse table of counts. Empty rows and columns are unused levels.

        The axes are the factors a, b, c and so on. Other names take them in order of first appearance.
        """
        formula, workers = random_model(model), thread_count(threads)
        return cls._announced(formula, _counts.from_array(formula, counts, workers), workers, [])

    @classmethod
    def _announced(cls, model: Formula, counts: Counts, threads: int, notes: list[str]) -> "Design":
        """A design has no notes of its own, so they become warnings."""
        design = cls(model, counts, counts.layout(model.random, threads), True, threads)
        for note in notes + design._rounding_notes:
            warnings.warn(note, stacklevel=3)
        return design

    def __repr__(self) -> str:
        records, cells = counted(self._levels[-1], "record"), counted(len(self._counts.table), "cell")
        return f"<vc.Design: {listing(self.terms)} on {records} in {cells}>"

    def sums_covariance(self, components: ByTerm, *, mean: float = 0.0) -> Floats:
        """The covariance matrix of the uncorrected sums of squares under normality."""
        s = by_term(components, self.terms, "components")
        (mu,) = by_term([mean], ["mean"], "mean")
        total_variance = self._levels[-1] * (self.expectation_coefficients[0] @ s)  # of the grand total
        result: Floats = self.covariance_coefficients @ s @ s + 4 * mu**2 * total_variance
        return result

    def n_matrix(self, w: str, s: str, z: str) -> Any:
        """Rojas's N(w, s | z) = Z_w' P_z Z_s as a SciPy sparse array, for terms w and s and a sum z.

        Levels are in the sorted order of their labels, and the residual's records in that of their cells.
        """
        import scipy.sparse as sp

        position(z, self.sums, "sum")
        last = len(self.terms) - 1
        ends = position(w, self.terms), position(s, self.terms)
        middle = self.terms.index(z) if z in self.terms else last if z == "total" else None
        weights = self._counts.table.counts
        rows: Array = np.arange(len(weights))
        if last in ends:
            _check_entries(self._levels[-1])
            rows = np.argsort(self._counts.sorted_levels(self._counts.factors))
            rows = np.repeat(rows, weights[rows].astype(np.intp))
            weights = np.ones(len(rows))

        def incidence(term: int | None) -> Any:
            if term is None or term == last:
                level: Array = np.zeros(len(rows), np.intp) if term is None else np.arange(len(rows))
            else:
                level = self._counts.sorted_levels(self._model.random[term].columns)[rows]
            return sp.csr_array((np.ones(len(rows)), (np.arange(len(rows)), level)))

        weighted = (sp.diags_array(weights) @ incidence(middle)).T.tocsr()
        left, right = ((weighted @ incidence(end)).tocsr() for end in ends)
        paths = np.diff(left.indptr).astype(float) @ np.diff(right.indptr)
        _check_entries(min(paths, left.shape[1] * right.shape[1]))
        return (left.T @ sp.diags_array(1 / weighted.sum(axis=1)) @ right).tocsr()

    def _check_rounding(self, tensor: Floats) -> list[str]:
        """Where the coefficients cancel, redoes a small table in high precision, and notes a large one."""
        deviations = np.sqrt(self.covariance_coefficients.sum(axis=(2, 3)).diagonal()[1:])
        error = _EPSILON * (np.abs(self._inverse) @ deviations) ** 2
        variances = tensor.sum(axis=(2, 3)).diagonal()
        if (error <= 1e-11 * variances).all():
            return []
        counts = self._counts.table.counts
        if _precise.affordable(len(counts), len(tensor)):
            levels = [self._counts.sorted_levels(term.columns) for term in self._model.random]
            self._solved = _precise.refine(counts, levels, self._parents, self._inverse)
            return []
        lost = [term for term, spoilt in zip(self.terms, error > 1e-5 * variances, strict=True) if spoilt]
        note = f"The counts are so unequal that rounding may spoil the standard errors of {listing(lost)}."
        return [note] if lost else []

    def _carried(self, coefficients: Floats) -> Floats:
        return _core.covariance_tensor(self._parents, self._inverse, coefficients)

    def _fourth(self, w: int) -> Floats:
        if w not in self._fourths:
            diagonals = self._counts.layout(self._model.random, self._threads).diagonals(w, self._threads)
            d = self._inverse @ (diagonals[1:] - diagonals[np.add(self._parents, 1)])
            records = self._counts.table.counts if self.terms[w] == RESIDUAL else 1.0
            self._fourths[w] = (d * records) @ d.T
        return self._fourths[w]

    def _relative_noise(self, components: Floats) -> float:
        """The largest relative standard error that the randomised traces give to a standard error."""
        variances = np.diag(self._tensor @ components @ components)
        squares = np.zeros(len(variances))
        for error, places in self._noise:
            change = np.zeros(self.covariance_coefficients.shape)
            change.flat[places] = 2 * error
            squares += np.diag(self._carried(change) @ components @ components) ** 2
        return float(np.max(np.sqrt(squares[variances > 0]) / (2 * variances[variances > 0]), initial=0.0))

    def _failure(self) -> VCError:
        return diagnose(self._model, self._levels, self._groupings) or VCError(
            f"These records cannot tell {listing(self.terms[p] for p in self._confounded)} apart: method 1's "
            "equations for them are singular. Drop one of these terms, or add records that cross them."
        )


def diagnose(model: Formula, levels: tuple[int, ...], groupings: tuple[int, ...]) -> VCError | None:
    """The plain reasons why a model cannot be estimated, which show before any costly sum."""
    names = model.components
    for t, term in enumerate(model.random):
        if levels[t] == 1:
            return VCError(
                f"The term {term.name!r} has only one level, so it cannot be told from the mean. "
                "Drop it from the formula, or add records from other levels."
            )
    for t, term in enumerate(model.random):
        if levels[t] == levels[-1]:
            unit = "cell" if len(term.columns) > 1 else "level"
            return VCError(
                f"The term {term.name!r} has one record in every {unit}, so it cannot be told from the "
                "residual. Drop it, and the residual will include it, or add repeated records."
            )
        if groupings.index(groupings[t]) < t:
            return VCError(
                f"The terms {listing([names[groupings.index(groupings[t])], term.name])} group the records "
                "alike, so their components cannot be told apart. Drop one, and the other will include it."
            )
    return None


def _check_entries(entries: float) -> None:
    if entries > _MAX_ENTRIES:
        raise VCError(
            f"This N matrix could have {entries:.1e} entries, and the limit is {_MAX_ENTRIES:.0e}. "
            "Its Hadamard sums are already in covariance_coefficients."
        )


class _Forecast:
    """Warns once, before a sum that will take minutes."""

    warned = False

    def __call__(self, seconds: float) -> None:
        if seconds >= _SLOW_SECONDS and not self.warned:
            self.warned = True
            warnings.warn(
                f"The exact covariance will take about {counted(round(seconds / 60), 'minute')}. With "
                "exact=False, vc.fit gives the same estimates, and close standard errors, in linear time.",
                stacklevel=5,
            )
