"""What a structure must say of itself."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._base.arguments import Floats


@dataclass(frozen=True)
class Structure(ABC):
    """G is the sum of some positive semi-definite blocks on its diagonal, and of a curved part.

    The parameters are the entries of the blocks, and the `free` ones of the curved part, which have no
    bounds. A linear structure has none of those, and need only define `blocks`.
    """

    effects: Sequence[int]  # [row of G]: its effect, which has a row for each of its traits

    @property
    def size(self) -> int:
        return len(self.effects)

    @property
    @abstractmethod
    def blocks(self) -> list[NDArray[np.intp]]:
        """The rows of each block. No two share one."""

    @property
    def free(self) -> int:
        return 0

    def curved(self, free: Floats) -> Floats:
        return np.zeros((self.size, self.size))

    def derivatives(self, free: Floats) -> Floats:
        """[free, row, row]: of the curved part."""
        return np.zeros((0, self.size, self.size))

    def second_derivatives(self, free: Floats, weights: Floats) -> Floats:
        """[free, free]: of tr(weights x the curved part), for symmetric weights."""
        return np.zeros((0, 0))

    def idle_directions(self, free: Floats) -> Floats:
        """[direction, free]: those in which G does not change."""
        return np.zeros((0, self.free))

    def transformed(self, free: Floats, change: Floats) -> Floats:
        """The free parameters at which the curved part C has become change C change'."""
        return free

    def near(self, matrix: Floats) -> tuple[list[Floats], Floats]:
        """The blocks and free parameters of a G that is like this matrix, from which a search can start."""
        return [matrix[np.ix_(rows, rows)] for rows in self.blocks], np.zeros(0)

    def joins(self, effect: int, other: int) -> bool:
        """Whether two effects can have a covariance."""
        in_blocks = ({self.effects[row] for row in rows} for rows in self.blocks)
        return bool(self.free) or any({effect, other} <= members for members in in_blocks)
