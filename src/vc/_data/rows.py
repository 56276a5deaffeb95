"""The cells as a likelihood needs them: with their weights, and with the records that lack some traits."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.arguments import Floats
from .cells import Cells
from .counts import Counts


@dataclass(frozen=True, eq=False)
class Rows:
    """A row for the records of each cell that have the same traits, which is called their pattern."""

    counts: Counts  # each row's labels and number of records
    weights: Floats  # [row]: the sum of its records' weights
    patterns: NDArray[np.bool_]  # [pattern, trait]: which traits are recorded
    pattern: NDArray[np.uint32] | None  # [row]; None if there is one pattern
    variables: tuple[str, ...]  # the responses, then the covariates
    origin: Floats  # [variable]
    means: Floats  # [row, variable]: weighted, measured from the origin, and 0 for a trait not recorded
    within: Floats  # [pattern, variable, variable]: weighted products about those means, likewise
    log_weights: Floats  # [pattern]: the sum of the logarithms of its records' weights
    unknown: Mapping[str, int]  # for a column of ped() that some records lack, the code that they have
    n_dropped: int
    notes: tuple[str, ...]  # in the place of the cells' own


def rows_of(cells: Cells, traits: int, threads: int) -> Rows:
    return Rows(
        cells._counts,
        cells._counts.table.counts,
        np.ones((1, traits), bool),
        None,
        cells._variables,
        cells._origin,
        cells._means,
        cells._within[None],
        np.zeros(1),
        {},
        cells.n_dropped,
        tuple(cells._remarks()),
    )
