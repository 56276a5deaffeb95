"""What a method of estimation hands to a result. A result reads this, and never reaches into a method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from .._base.arguments import Floats
from .._base.storage import stored
from .._base.wrapper import inner
from .._model.formula import RESIDUAL
from .effects import Effects
from .fitted_model import FittedModel
from .outline import Outline
from .quadratics import Quadratics
from .uncertainty import ExactUncertainty, Uncertainty


@stored("Lines")
@dataclass(frozen=True, eq=False)
class Lines:
    """A sequential analysis of variance: the fixed terms, the random terms, then the residual."""

    names: tuple[str, ...]
    df: tuple[int, ...]
    products: Floats  # [line, trait, trait]: sums of squares and products
    expected_mean_squares: Floats  # [line, component]; a fixed term's line also has a part from its effects


@stored("Maximum")
@dataclass(frozen=True, eq=False)
class Maximum:
    """How the search for the maximum of a likelihood ended."""

    log_likelihood: float  # NaN where the traces were sampled
    converged: bool
    iterations: int
    sampling_errors: Floats  # [component, trait, trait]


@stored("Solution")
@dataclass(frozen=True, eq=False)
class Solution:
    terms: tuple[str, ...]  # the components, with the residual last
    levels: tuple[int, ...]  # of each; the residual's are the records used
    estimates: Floats  # [component, trait, trait]; NaN where the data say nothing of a covariance
    uncertainty: Uncertainty
    n_dropped: int
    notes: Sequence[str] = ()
    design: Quadratics[Any] | None = None  # of a quadratic estimator, for the user
    lines: Lines | None = None
    maximum: Maximum | None = None
    effects: Effects | None = None
    fourth_cumulants: Floats | None = None  # [component, trait]
    # The components that are covariances between two others, such as cov(calf, dam), and those two.
    covariances: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    means: Floats | None = None  # [trait]; those of the complete records, unless the method gives its own
    outline: Outline | None = None  # unless each term is an intercept, and the total is their plain sum
    model: FittedModel | None = None  # REML's, for what is asked afterwards
    binary: tuple[int, ...] = ()  # the traits that are 0 or 1

    @property
    def records(self) -> int:
        """Those that were used, in all the classes of residuals."""
        regressors = self.outline.regressors if self.outline else ()
        return sum(self.levels[-max(sum(each.term == RESIDUAL for each in regressors), 1) :])

    def stops_at_bounds(self, variance: int) -> bool:
        """Whether this component's correlations take the intervals of estimates that stop at 1 and -1.

        Those of fa() do not, since they get there only once two specific variances have vanished.
        """
        return self.outline is not None and self.terms[variance] not in self.outline.loadings

    @classmethod
    def of_design(
        cls,
        design: Quadratics[Any],
        estimates: Floats,
        n_dropped: int,
        notes: Sequence[str],
        means: Floats | None = None,
    ) -> Self:
        """The estimates of a quadratic estimator, with their exact covariance."""
        estimator = inner(design)
        uncertainty = ExactUncertainty(estimator.solved(), estimator.levels, estimates)
        return cls(
            design.terms, estimator.levels, estimates, uncertainty, n_dropped, notes, design, means=means
        )
