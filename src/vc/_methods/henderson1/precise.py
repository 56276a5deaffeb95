"""Method 1's covariance in 80-digit arithmetic, for small tables whose counts defeat doubles.

Counts near 1 beside counts near 1e9 make the K coefficients cancel to their last digit. Here each estimate's
matrix is formed on the cells and the traces follow from their definition.
"""

import decimal
from collections.abc import Sequence

import numpy as np

from ..._base.arguments import Floats
from ..._data.labels import Array

_MOST_PRODUCTS = 2e7


def affordable(cells: int, components: int) -> bool:
    return cells**2 * components**4 <= _MOST_PRODUCTS


def _decimals(values: Floats) -> Array:
    return np.asarray(np.frompyfunc(decimal.Decimal, 1, 1)(values))


def _block_sums(matrix: Array, level: Array) -> Array:
    """Replaces each column by the total of the columns in its level."""
    totals = np.zeros((len(matrix), level.max() + 1), object)
    np.add.at(totals.T, level, matrix.T)
    return totals[:, level]


def refine(counts: Floats, levels: Sequence[Array], parents: Sequence[int], inverse: Floats) -> Floats:
    """The tensor of Quadratics, from each term's level for each cell and the kernel's inverse.

    A matrix that is constant over each pair of cells is held as that constant times the column's count, so
    that such matrices multiply as usual. What lies within the cells belongs to the total alone.
    """
    with decimal.localcontext(decimal.Context(prec=80)):
        n, m = _decimals(counts), len(parents)
        within = n.sum() - len(n)
        groups = [*levels, np.arange(len(n)), np.zeros(len(n), int)]  # the mean comes last, as parent -1
        projectors = [(g[:, None] == g) * (n / _block_sums(n[None], g)[0]) for g in groups]
        lines = np.array([projectors[p] - projectors[parent] for p, parent in enumerate(parents)])

        def with_components(forms: Array) -> Array:
            """[form, w]: the form times G_w."""
            return np.array([[*(_block_sums(form, g) * n for g in levels), form] for form in forms])

        expectation = np.trace(with_components(lines), axis1=2, axis2=3)
        expectation[-1, -1] += within
        b = _decimals(inverse)
        for _ in range(5):  # each of Newton's steps doubles the digits
            b = 2 * b - b @ expectation @ b
        products = with_components(np.tensordot(b, lines, 1))
        traces = products.reshape(m * m, -1) @ products.swapaxes(2, 3).reshape(m * m, -1).T
        tensor = 2 * traces.reshape(m, m, m, m).swapaxes(1, 2)
        tensor[:, :, -1, -1] += 2 * within * np.outer(b[:, -1], b[:, -1])
        return np.asarray(tensor, float)
