"""The estimators that a choice of weights defines, and Tukey's coefficients of their covariance."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arguments import ByTerm, Floats, by_term, whole_counts
from ..._base.errors import VCError, counted
from ..._base.report import Report, Reported, Table, number
from ..._base.storage import stored
from ..._data.levels import Labels
from ..._model.formula import RESIDUAL
from ..._results.quadratics import Quadratics
from .optimal import optimal_weights
from .weights import Weights, resolve

_TERMS = ("between", "within")


@stored()
class OneWay(Quadratics, Reported):
    """Tukey's estimators of the components between and within groups of the given sizes.

    Args:
        sizes: the records in each group, as a sequence or a mapping by label. A group of none is unused.
        between: the weights of the group means: "size", "equal", or one for each group.
        within: the weights of the groups' sums of squares: "sums" (all alike), "mean_squares" (each over its
            degrees of freedom), or one for each group.

    Attributes:
        terms: ("between", "within"). "residual" also names the second.
        coefficients: Tukey's nine, from "alpha1" to "epsilon3".

    Raises:
        VCError: if the sizes or weights cannot estimate both components.

    Example:
        >>> plan = vc.OneWay([2, 3, 5], between="equal")
        >>> plan.covariance({"between": 1, "within": 2}).diagonal().round(3).tolist()
        [3.018, 1.143]
    """

    def __init__(
        self, sizes: Mapping[Any, int] | ArrayLike, *, between: Weights = "size", within: Weights = "sums"
    ) -> None:
        given: Any = sizes
        labels = None
        if hasattr(given, "keys"):
            labels = Labels((np.fromiter(given.keys(), object, len(given)),))
            given = [size for _, size in given.items()]
        counts = whole_counts(given, "sizes")
        if counts.ndim != 1:
            raise VCError("The sizes must be a flat sequence. Give the number of records in each group.")
        self._weigh(_TERMS, counts.copy(), labels, between, within, sorted_=False)

    @classmethod
    def _of_term(cls, term: str, sizes: Floats, labels: Labels, between: Weights, within: Weights) -> OneWay:
        """The plan behind a fit, whose groups are in the sorted order of their labels."""
        plan = cls.__new__(cls)
        plan._weigh((term, RESIDUAL), sizes, labels, between, within, sorted_=True)
        return plan

    def _weigh(
        self,
        terms: tuple[str, str],
        sizes: Floats,
        labels: Labels | None,
        between: Weights,
        within: Weights,
        sorted_: bool,
    ) -> None:
        self._sizes, self._labels = sizes, labels
        self._rules = [rule if isinstance(rule, str) else "given" for rule in (between, within)]
        used = sizes > 0
        r = sizes[used]
        w = resolve(between, "between", sizes, labels, sorted_)[used]
        u = resolve(within, "within", sizes, labels, sorted_)[used] * (r > 1)
        _check(terms[0], r, w, u)
        # Tukey's L / A is _between @ (means - their weighted mean)^2, and his J / phi is _within @ squares.
        w, u = w / w.max(), u / u.max()
        a = w * _others(w) / w.sum()
        self._between, self._within = w / a.sum(), u / (u @ (r - 1))
        f = a / a.sum()
        self._leak = float(f @ (1 / r))  # the multiple of the within component that L / A holds

        # Pairs of different groups are summed apart from the diagonal, so that nothing is subtracted.
        pair = (w / np.sqrt(a.sum() * w.sum())) ** 2

        def trace(x: Floats | float, y: Floats | float) -> float:
            return float((f * x) @ (f * y) + (pair * x) @ _others(pair * y))

        # The diagonals of the two quadratic forms, at a record of each group.
        inner = self._within * (r - 1) / r
        outer = f / r**2 - self._leak * inner
        epsilon2 = 2 * float(self._within**2 @ (r - 1))
        k = self.coefficients = {
            "alpha1": float(f @ f),
            "beta1": 2 * trace(1.0, 1.0),
            "gamma1": 4 * trace(1.0, 1 / r),
            "delta1": float(r @ outer**2),
            "epsilon1": 2 * trace(1 / r, 1 / r) + self._leak**2 * epsilon2,
            "delta2": float(r @ inner**2),
            "epsilon2": epsilon2,
            "delta3": float(r @ (outer * inner)),
            "epsilon3": -self._leak * epsilon2,
        }
        tensor = np.zeros((2, 2, 2, 2))
        tensor[0, 0] = [[k["beta1"], k["gamma1"] / 2], [k["gamma1"] / 2, 0.0]]
        tensor[:, :, 1, 1] = [[k["epsilon1"], k["epsilon3"]], [k["epsilon3"], k["epsilon2"]]]
        self._fourths = np.array(
            [[[k["alpha1"], 0.0], [0.0, 0.0]], [[k["delta1"], k["delta3"]], [k["delta3"], k["delta2"]]]]
        )
        super().__init__(terms, (len(r), int(r.sum())), tensor)

    def _fourth(self, w: int) -> Floats:
        return np.asarray(self._fourths[w])

    def _named(self, values: Any) -> Any:
        """A mapping with each term under this plan's own name for it."""
        if not hasattr(values, "keys"):
            return values
        own = {"between": self.terms[0], "within": self.terms[1], RESIDUAL: self.terms[1]}
        named = {key if key in self.terms else own.get(key, key): value for key, value in values.items()}
        if len(named) < len(values):
            raise VCError("A term is given twice, under two of its names. Give it once.")
        return named if named.keys() != set(values.keys()) else values

    def covariance(
        self,
        components: ByTerm,
        *,
        fourth_cumulants: ByTerm | None = None,
        population_sizes: ByTerm | None = None,
    ) -> Floats:
        """The exact covariance matrix of the two estimates. The arguments are as in `Design.covariance`."""
        return super().covariance(
            self._named(components),
            fourth_cumulants=self._named(fourth_cumulants),
            population_sizes=self._named(population_sizes),
        )

    def optimal_weights(self, components: ByTerm) -> Any:
        """The between weights that give the between estimate its least variance, at these components.

        They hold under normality and with this plan's within weights, and they sum to one. They come as a
        mapping if the groups have labels, and otherwise as an array.
        """
        s = by_term(self._named(components), self.terms, "components")
        if s.min() < 0 or not s.any():
            raise VCError(
                f"The components are {s[0]:g} and {s[1]:g}. They are variances, so give 0 for a negative "
                "estimate, and make at least one positive."
            )
        weights, used = np.zeros(len(self._sizes)), self._sizes > 0
        weights[used] = optimal_weights(self._sizes[used], s / s.max(), self.coefficients["epsilon2"])
        if self._labels is None:
            return weights
        return dict(zip(self._labels.tolist(), weights.tolist(), strict=True))

    def _estimates(self, means: Floats, within: float) -> Floats:
        """The two estimates, from the group means and the within estimate."""
        # Measured from the heaviest group, so that its rounding does not swamp the others.
        offsets = np.where(self._between > 0, means - means[self._between.argmax()], 0.0)
        offsets -= (self._between / self._between.sum()) @ offsets
        return np.array([self._between @ offsets**2 - self._leak * within, within])

    def _weighting(self) -> str:
        return "between: {}, within: {}".format(*self._rules)

    def to_dict(self) -> dict[str, Any]:
        """The plan as plain values for JSON."""
        return {
            "terms": list(self.terms),
            "levels": list(self._levels),
            "coefficients": dict(self.coefficients),
        }

    def _report(self) -> Report:
        groups, records = counted(self._levels[0], "group"), counted(self._levels[1], "record")
        # In a balanced plan, the deltas that vanish are left as rounding errors.
        floor = 1e-15 * self.coefficients["delta2"] * self._leak
        rows = [[name, number(k if abs(k) > floor else 0.0)] for name, k in self.coefficients.items()]
        heading = f"One-way plan of {records} in {groups} ({self._weighting()})"
        return Report(heading, [], [Table("", ["coefficient", "value"], rows)])


def _others(values: Floats) -> Floats:
    """For each value, the sum of the rest. Taking the largest from the total could leave only rounding."""
    rest: Floats = values.sum() - values
    largest = values.argmax()
    rest[largest] = values[:largest].sum() + values[largest + 1 :].sum()
    return rest


def _check(term: str, sizes: Floats, between: Floats, within: Floats) -> None:
    of = "" if term == _TERMS[0] else f" of {term!r}"
    if len(sizes) < 2:
        raise VCError(
            f"There {'is only one group' if len(sizes) else 'are no groups'}{of} with records, so nothing "
            "varies between groups. Add records from other groups."
        )
    if sizes.max() == 1:
        raise VCError(
            f"Every group{of} has one record, so the components between and within groups cannot be told "
            "apart. Add repeated records."
        )
    if np.count_nonzero(between > 1e-150 * between.max()) < 2:
        raise VCError("Fewer than two groups have a between weight. Give a positive weight to two or more.")
    if not within.any():
        raise VCError("No group of two or more records has a within weight. Give one a positive weight.")
