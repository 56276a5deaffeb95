"""The components as one vector: the lower triangle of each term's matrix G, and last of the residual's R."""

from collections.abc import Sequence

import numpy as np

from ..._base.arguments import Floats


class Parameters:
    """A matrix has a row for each trait of each of its term's effects."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.sizes = list(sizes)
        entries = [(k, a, b) for k, size in enumerate(sizes) for a in range(size) for b in range(a + 1)]
        self.matrix, self.row, self.column = np.array(entries).T
        self.is_variance = self.row == self.column
        # For each matrix, the parameter of each entry.
        self.places = [np.zeros((size, size), np.intp) for size in sizes]
        for j, (k, a, b) in enumerate(entries):
            self.places[k][a, b] = self.places[k][b, a] = j
        # [2, parameter]: the two variances that it lies between.
        self.between = np.array([(self.places[k][a, a], self.places[k][b, b]) for k, a, b in entries]).T

    def __len__(self) -> int:
        return len(self.matrix)

    def matrices(self, theta: Floats) -> list[Floats]:
        return [theta[places] for places in self.places]

    def vector(self, matrices: Sequence[Floats]) -> Floats:
        theta = np.zeros(len(self))
        for places, matrix in zip(self.places, matrices, strict=True):
            theta[places] = (matrix + matrix.T) / 2
        return theta

    def gradient(self, matrices: Sequence[Floats]) -> Floats:
        """The derivatives of sum_k tr(G_k M_k), for matrices M that may have leading axes."""
        parts = []
        for matrix in matrices:
            rows, columns = np.tril_indices(matrix.shape[-1])
            parts.append(matrix[..., rows, columns] + matrix[..., columns, rows] * (rows != columns))
        return np.concatenate(parts, axis=-1)

    def slopes(self, gradient: Floats) -> list[Floats]:
        """The symmetric matrices M that have this `gradient`."""
        return self.matrices(np.where(self.is_variance, gradient, gradient / 2))

    def geometric(self, values: Floats) -> Floats:
        """For each parameter, the geometric mean of the values of the two variances that it lies between."""
        roots = np.sqrt(np.abs(values))
        result: Floats = roots[self.between[0]] * roots[self.between[1]]
        return result
