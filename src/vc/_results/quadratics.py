"""The covariance of unbiased quadratic estimators, whichever method chose them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._base.arguments import ByTerm, Floats, by_term
from .._base.errors import VCError
from .uncertainty import ExactUncertainty

if TYPE_CHECKING:
    from .solution import Solution


class Quadratics:
    """Under normality, cov(estimate p, estimate q) = sum_ws tensor[p, q, w, s] s_w s_s."""

    def __init__(self, terms: Sequence[str], levels: Sequence[int], tensor: Floats | None) -> None:
        self.terms = tuple(terms)
        self._levels = tuple(int(count) for count in levels)  # the residual's are the records
        self._solved = tensor

    @property
    def _tensor(self) -> Floats:
        if self._solved is None:
            raise self._failure()
        return self._solved

    def _failure(self) -> VCError:
        """Why there is no tensor."""
        return VCError("This design cannot estimate its components.")

    def _solution(self, estimates: Floats, n_dropped: int, notes: Sequence[str]) -> Solution:
        """The estimates of this design, [component, trait, trait], with their exact covariance."""
        from .solution import Solution

        uncertainty = ExactUncertainty(self._tensor, self._levels, estimates)
        return Solution(self.terms, self._levels, estimates, uncertainty, n_dropped, notes, self)

    def _fourth(self, w: int) -> Floats:
        """[p, q]: the inner product of the diagonals of Z_w' Q_p Z_w and Z_w' Q_q Z_w."""
        raise NotImplementedError

    def covariance(
        self,
        components: ByTerm,
        *,
        fourth_cumulants: ByTerm | None = None,
        population_sizes: ByTerm | None = None,
    ) -> Floats:
        """The exact covariance matrix of the estimates, when the true components are those given.

        Effects are normal unless they have fourth cumulants. A term with a finite population size is drawn
        without replacement, and its component and fourth cumulant are that population's k-statistics.
        Mappings of either may leave out the terms that are normal or infinite.
        """
        s = by_term(components, self.terms, "components")
        tensor = self._tensor
        result: Floats = tensor @ s @ s
        k4 = np.zeros(len(s))
        if fourth_cumulants is not None:
            k4 = by_term(fourth_cumulants, self.terms, "fourth_cumulants", default=0.0)
            for w in np.flatnonzero(k4):
                result += k4[w] * self._fourth(int(w))
        if population_sizes is not None:
            sizes = by_term(population_sizes, self.terms, "population_sizes", default=np.inf, infinite=True)
            for w in np.flatnonzero(sizes != np.inf):
                n = sizes[w]
                if n < self._levels[w] or n != np.floor(n):
                    raise VCError(
                        f"The population of {self.terms[w]!r} has size {n:g}, but the design draws "
                        f"{self._levels[w]:,} from it. Give a whole number no smaller, or inf."
                    )
                # Tukey's k22 - k2^2, arranged so that nothing cancels.
                excess = -(2 * s[w] ** 2 + k4[w] * (n - 1) / n) / (n + 1)
                result += excess * tensor[:, :, w, w]
                result[w, w] += excess
        symmetric: Floats = (result + result.T) / 2
        return symmetric
