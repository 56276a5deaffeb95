"""How estimates vary from sample to sample: their covariance, and the way to their intervals."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arguments import Floats
from .._base.errors import VCError
from .inference import Inference


class Uncertainty(ABC):
    @abstractmethod
    def std_errors(self) -> Floats:
        """[component, trait, trait]."""

    @abstractmethod
    def covariance(self, traits: Sequence[int]) -> Floats:
        """[p, i, j, q, k, l]: of estimates[p, i, j] with estimates[q, k, l], among some of the traits."""

    @abstractmethod
    def unbiased_covariance(self, trait: int) -> Floats:
        """[p, q]."""

    @abstractmethod
    def inference(self, trait: int, level: float) -> Inference:
        """What gives the intervals of one trait's components, and of their sums and ratios."""


@dataclass(frozen=True, eq=False)
class ExactUncertainty(Uncertainty):
    """Of unbiased quadratic estimators under normality, at the nearest components that data could have."""

    tensor: Floats  # for one trait, cov(estimate p, estimate q) = sum_ws tensor[p, q, w, s] s_w s_s
    levels: tuple[int, ...]
    estimates: Floats  # [component, trait, trait]

    def std_errors(self) -> Floats:
        s = _admissible(self.estimates)
        own, variances = np.einsum("ppws->pws", self.tensor) / 2, np.einsum("wii->wi", s)
        products = np.einsum("pws,wi,sj->pij", own, variances, variances)
        products += np.einsum("pws,wij,sij->pij", own, s, s)
        result: Floats = np.sqrt(products.clip(0))
        return result

    def covariance(self, traits: Sequence[int]) -> Floats:
        """cov(y_i' Q_p y_j, y_k' Q_q y_l) = tr(Q_p V_ik Q_q V_jl) + tr(Q_p V_il Q_q V_jk)."""
        size = len(self.tensor)
        if len(traits) == 1:
            variances = self.estimates[:, traits[0], traits[0]].clip(0)
            return np.reshape(self.tensor @ variances @ variances, (size, 1, 1, size, 1, 1))
        if size**2 * len(traits) ** 4 > 2e8:
            raise VCError("The full covariance of so many traits is too large. Fit the traits that you need.")
        s = _admissible(self.estimates[np.ix_(range(size), traits, traits)])
        half = np.tensordot(np.tensordot(self.tensor / 2, s, (2, 0)), s, (2, 0)).transpose(0, 2, 4, 1, 3, 5)
        result: Floats = half + half.swapaxes(4, 5)
        return result

    def unbiased_covariance(self, trait: int) -> Floats:
        """The plug-in is biased because E(estimate_w estimate_s) exceeds s_w s_s by their covariance."""
        estimates = self.estimates[:, trait, trait]
        tensor = self.tensor.reshape(len(estimates) ** 2, -1)
        products = np.linalg.solve(np.eye(len(tensor)) + tensor, np.outer(estimates, estimates).ravel())
        result: Floats = (tensor @ products).reshape(len(estimates), -1)
        return result

    def inference(self, trait: int, level: float) -> Inference:
        return Inference(self.tensor, self.levels, self.estimates[:, trait, trait], level)


def _admissible(estimates: Floats) -> Floats:
    """The estimates, with negative variances set to zero and correlations held within [-1, 1]."""
    roots = np.sqrt(np.einsum("wii->wi", estimates).clip(0))
    largest = roots[:, :, None] * roots[:, None, :]
    return estimates.clip(-largest, largest)
