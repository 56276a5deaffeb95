"""How estimates vary from sample to sample: their covariance, and the way to their intervals."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from .._base.arguments import Floats
from .._base.errors import VCError
from .._base.storage import stored
from .inference import Inference


class Intervals(Protocol):
    """What gives the intervals of one trait's components, and of their sums and ratios."""

    def intervals(self) -> Floats: ...

    def answer(self, top: Floats, bottom: Floats | None) -> Floats: ...


class Uncertainty(ABC):
    @abstractmethod
    def std_errors(self) -> Floats:
        """[component, trait, trait]."""

    @abstractmethod
    def covariance(self, traits: Sequence[int]) -> Floats:
        """[p, i, j, q, k, l]: of estimates[p, i, j] with estimates[q, k, l], among some of the traits."""

    def pair_covariances(self, weights: Floats, pairs: NDArray[np.intp]) -> Floats:
        """[pair, i, j, k, l]: `covariance` of a weighted sum of the components, in each pair of traits."""
        used = np.flatnonzero(weights)  # an unused component may be NaN
        blocks = (self.covariance(pair)[used][:, :, :, used] for pair in pairs.tolist())
        return np.array([np.einsum("p,q,pijqkl->ijkl", weights[used], weights[used], b) for b in blocks])

    @abstractmethod
    def unbiased_covariance(self, trait: int) -> Floats:
        """[p, q]."""

    @abstractmethod
    def inference(self, trait: int, level: float) -> Intervals: ...

    def levels_behind(self, variances: Sequence[tuple[int, int]], levels: int) -> float:
        """How many independent levels are worth as much as a term's, for some (component, trait)."""
        return levels


@stored("ExactUncertainty")
@dataclass(frozen=True, eq=False)
class ExactUncertainty(Uncertainty):
    """Of unbiased quadratic estimators, at the nearest components that data could have."""

    tensor: Floats  # for one trait, cov(estimate p, estimate q) = sum_ws tensor[p, q, w, s] s_w s_s
    levels: tuple[int, ...]
    estimates: Floats  # [component, trait, trait]
    excess: Floats | None = None  # [trait, p, q]: what fourth cumulants add to the tensor's normal theory

    def std_errors(self) -> Floats:
        s = _admissible(self.estimates)
        own, variances = np.einsum("ppws->pws", self.tensor) / 2, np.einsum("wii->wi", s)
        products = np.einsum("pws,wi,sj->pij", own, variances, variances)
        products += np.einsum("pws,wij,sij->pij", own, s, s)
        if self.excess is not None:
            np.einsum("pii->pi", products)[...] += np.einsum("ipp->pi", self.excess)
        result: Floats = np.sqrt(products.clip(0))
        return result

    def covariance(self, traits: Sequence[int]) -> Floats:
        """cov(y_i' Q_p y_j, y_k' Q_q y_l) = tr(Q_p V_ik Q_q V_jl) + tr(Q_p V_il Q_q V_jk)."""
        size = len(self.tensor)
        if len(traits) == 1:
            variances = np.maximum(self.estimates[:, traits[0], traits[0]], 0.0)
            own = self.tensor @ variances @ variances + self._excess(traits[0])
            return np.asarray(own).reshape(size, 1, 1, size, 1, 1)
        if size**2 * len(traits) ** 4 > 2e8:
            raise VCError("The full covariance of so many traits is too large. Fit the traits that you need.")
        s = _admissible(self.estimates[np.ix_(range(size), traits, traits)])
        half = np.tensordot(np.tensordot(self.tensor / 2, s, (2, 0)), s, (2, 0)).transpose(0, 2, 4, 1, 3, 5)
        result: Floats = half + half.swapaxes(4, 5)
        for i, trait in enumerate(traits):
            result[:, i, i, :, i, i] += self._excess(trait)
        return result

    def pair_covariances(self, weights: Floats, pairs: NDArray[np.intp]) -> Floats:
        s = _admissible(self.estimates)[:, pairs[:, :, None], pairs[:, None, :]]
        tensor = np.einsum("p,q,pqws->ws", weights, weights, self.tensor) / 2
        half = np.einsum("wnik,wnjl->nijkl", s, np.tensordot(tensor, s, 1))
        result: Floats = half + half.swapaxes(3, 4)
        if self.excess is not None:
            np.einsum("niiii->ni", result)[...] += (self.excess @ weights @ weights)[pairs]
        return result

    def unbiased_covariance(self, trait: int) -> Floats:
        """The plug-in is biased because E(estimate_w estimate_s) exceeds s_w s_s by their covariance."""
        estimates = self.estimates[:, trait, trait]
        tensor = self.tensor.reshape(len(estimates) ** 2, -1)
        observed = np.outer(estimates, estimates) - self._excess(trait)
        products = np.linalg.solve(np.eye(len(tensor)) + tensor, observed.ravel())
        result: Floats = (tensor @ products).reshape(len(estimates), -1) + self._excess(trait)
        return result

    def inference(self, trait: int, level: float) -> Inference:
        excess = None if self.excess is None else self.excess[trait]
        return Inference(self.tensor, self.levels, self.estimates[:, trait, trait], level, excess=excess)

    def _excess(self, trait: int) -> Floats | float:
        return 0.0 if self.excess is None else self.excess[trait]


def _admissible(estimates: Floats) -> Floats:
    """The estimates, with negative variances set to zero and correlations held within [-1, 1]."""
    roots = np.sqrt(np.einsum("wii->wi", estimates).clip(0))
    largest = roots[:, :, None] * roots[:, None, :]
    return estimates.clip(-largest, largest)
