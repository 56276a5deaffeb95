"""The vector theta that the search moves: the blocks of each term's structure, then the free parameters."""

import numpy as np

from ..._base.arguments import Floats
from ..._model.covariances import Layout
from ..._model.triangles import Triangles


class Parameters:
    """The entries of the matrices G, as the layout's triangles, are a function of theta."""

    def __init__(self, layout: Layout, terms: int) -> None:
        """The layout's matrices after so many `terms` are the residual's."""
        self._structures, self._triangles = [each.structure for each in layout.covariances], layout.triangles
        # [block]: its matrix, and its rows of that.
        self.rows = [(k, rows) for k, structure in enumerate(self._structures) for rows in structure.blocks]
        self.blocks = Triangles([len(rows) for _, rows in self.rows])  # each stays positive semi-definite
        # [parameter of a block]: the entry that it adds to.
        self.entry = np.zeros(len(self.blocks), np.intp)
        for places, (k, rows) in zip(self.blocks.places, self.rows, strict=True):
            self.entry[places] = layout.triangles.places[k][np.ix_(rows, rows)]
        counts = [structure.free for structure in self._structures]
        ends = (len(self.blocks) + np.cumsum(counts)).tolist()
        # For each term with free parameters, where they are.
        self.free = {k: slice(end - n, end) for k, (n, end) in enumerate(zip(counts, ends, strict=True)) if n}
        free = np.arange(len(self.blocks), ends[-1])
        # [parameter]:
        self.term = np.concatenate(
            [layout.triangles.matrix[self.entry], np.repeat(range(len(counts)), counts)]
        )
        self.is_variance = np.concatenate([self.blocks.is_variance, np.zeros(len(free), bool)])
        self.is_residual = self.term >= terms
        # [2, parameter]: the two variances that it lies between. A free one stands for itself.
        self.between = np.hstack([self.blocks.between, [free, free]])

    def __len__(self) -> int:
        return len(self.term)

    def entries(self, theta: Floats) -> Floats:
        result = np.zeros(len(self._triangles))
        result[self.entry] = theta[: len(self.blocks)]
        for k, at in self.free.items():
            result[self._triangles.places[k]] += self._structures[k].curved(theta[at])
        return result

    def matrices(self, theta: Floats) -> list[Floats]:
        return self._triangles.matrices(self.entries(theta))

    def jacobian(self, theta: Floats) -> Floats:
        """[parameter, entry]."""
        result = np.zeros((len(self), len(self._triangles)))
        result[np.arange(len(self.blocks)), self.entry] = 1.0
        for k, at in self.free.items():
            result[at, self._triangles.places[k]] = self._structures[k].derivatives(theta[at])
        return result

    def second_derivatives(self, theta: Floats, gradient: Floats) -> Floats:
        """[parameter, parameter]: of the linear function of the entries that has this gradient."""
        result = np.zeros((len(self), len(self)))
        for k, at in self.free.items():
            weights = self._triangles.weights(gradient)[k]
            result[at, at] = self._structures[k].second_derivatives(theta[at], weights)
        return result

    def idle_directions(self, theta: Floats) -> Floats:
        """[direction, parameter]: those in which no entry changes."""
        result = [np.zeros((0, len(self)))]
        for k, at in self.free.items():
            directions = self._structures[k].idle_directions(theta[at])
            result.append(np.pad(directions, ((0, 0), (at.start, len(self) - at.stop))))
        return np.vstack(result)

    def near(self, matrices: list[Floats]) -> Floats:
        """A theta whose matrices are like these."""
        parts = [each.near(matrix) for each, matrix in zip(self._structures, matrices, strict=True)]
        blocks = self.blocks.vector([block for blocks, _ in parts for block in blocks])
        return np.concatenate([blocks, *(free for _, free in parts)])

    def transformed(self, theta: Floats, changes: list[Floats]) -> Floats:
        """The theta at which each matrix G has become T G T', for a change T that mixes no blocks."""
        sides = [changes[k][np.ix_(rows, rows)] for k, rows in self.rows]
        blocks = [t @ block @ t.T for t, block in zip(sides, self.blocks.matrices(theta), strict=True)]
        free = [self._structures[k].transformed(theta[at], changes[k]) for k, at in self.free.items()]
        return np.concatenate([self.blocks.vector(blocks), *free])

    def geometric(self, values: Floats) -> Floats:
        """For each parameter, the geometric mean of the values of the two variances that it lies between."""
        roots = np.sqrt(np.abs(values))
        result: Floats = roots[self.between[0]] * roots[self.between[1]]
        return result
