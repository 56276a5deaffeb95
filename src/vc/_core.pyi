from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Codes: TypeAlias = NDArray[np.uint32]
_Column: TypeAlias = tuple[NDArray[Any], int, int]  # labels, offset, bound

def usable_cores() -> int: ...
def extremes(values: NDArray[Any], threads: int, /) -> tuple[int, int]: ...
def number_items(values: NDArray[Any], threads: int, /) -> tuple[_Codes, _Codes]: ...
def number_objects(values: NDArray[Any], threads: int, /) -> tuple[_Codes, _Codes]: ...
def number_arrow_strings(stream: object, threads: int, /) -> tuple[_Codes, _Codes]: ...
def screen_numbers(
    values: _Floats, codes: _Floats, most_distinct: int, threads: int, /
) -> tuple[int, float, float, float, float, bool, dict[float, int], list[float] | None]: ...

class CellTable:
    def __len__(self) -> int: ...
    @property
    def bounds(self) -> list[int]: ...
    @property
    def counts(self) -> _Floats: ...
    def codes(self, factor: int, /) -> _Codes: ...

def summarise(
    columns: Sequence[_Column],
    variables: Sequence[_Floats],
    origins: Sequence[float],
    weights: _Floats | None,
    threads: int,
    /,
) -> tuple[CellTable, _Floats, _Floats]: ...
def cell_powers(
    cell_of: _Codes,
    cells: int,
    values: _Floats,
    origin: float,
    shares: _Floats | None,
    own: _Floats | None,
    /,
) -> _Floats: ...
def group(columns: Sequence[_Column], threads: int, /) -> tuple[CellTable, _Codes]: ...

class Layout:
    def __init__(self, table: CellTable, terms: Sequence[int], threads: int, /) -> None: ...
    @property
    def records(self) -> float: ...
    def parents(self) -> list[int]: ...
    def describe(self) -> list[tuple[int, int]]: ...
    # Method1's k.expectation, sums_covariance, inverse, tensor, noise(), confounded and spoilt. If any are
    # confounded, the inverse and the tensor have no rows.
    def method1(
        self, exact: bool, forecast: Callable[[float], None], threads: int, /
    ) -> tuple[_Floats, _Floats, _Floats, _Floats, _Floats, list[int], list[int]]: ...
    def inverse(self, threads: int, /) -> _Floats: ...
    def estimates(self, inverse: _Floats, means: _Floats, within: _Floats, threads: int, /) -> _Floats: ...
    def diagonals(self, component: int, threads: int, /) -> _Floats: ...

def diagonal_products(layout: Layout, inverse: _Floats, threads: int, /) -> _Floats: ...
def contrast_moments(
    layout: Layout,
    fixed: int,
    component: int,
    means: _Floats,
    central: _Floats,
    covariates: _Floats,
    units: _Floats,
    variances: _Floats,
    threads: int,
    /,
) -> tuple[_Floats, bool]: ...
def central_sums(
    columns: Sequence[_Column], variables: Sequence[_Floats], origins: Sequence[float], threads: int, /
) -> tuple[CellTable, _Floats, _Floats, _Floats]: ...
def batch_covariance(
    terms: Sequence[int], counts: NDArray[Any], components: _Floats, threads: int
) -> _Floats: ...

_Numbers: TypeAlias = NDArray[np.int32]

# A loop if there is one; otherwise the order, the parents renumbered, and each animal's generation.
def order_pedigree(parents: _Numbers, /) -> tuple[list[int], _Numbers, _Numbers, _Numbers]: ...
def inbreeding(parents: _Numbers, progress: Callable[[float], None] | None, threads: int, /) -> _Floats: ...
def inherit(parents: _Numbers, own: _Floats, /) -> _Floats: ...

_Aim: TypeAlias = tuple[float, float, float]  # budget, wanted variance or 0, seconds left
# Counts, violation, variance, cost, tables tried, and whether it finished.
_Found: TypeAlias = tuple[NDArray[np.int32], float, float, float, int, bool]

class SearchProblem:
    def __init__(
        self,
        terms: Sequence[int],
        nesting: Sequence[int],
        lower: NDArray[np.int32],
        upper: NDArray[np.int32],
        record_cost: _Floats,
        margins: list[Any],
        criterion: str,
        components: _Floats,
        gradient: _Floats,
        /,
    ) -> None: ...
    def effort(self) -> float: ...
    def score(self, aim: _Aim, tables: NDArray[np.int32], threads: int, /) -> _Floats: ...
    def enumerate(
        self, aim: _Aim, swaps: Sequence[Sequence[int]], tables: int, steps: int, threads: int, /
    ) -> _Found: ...
    def exchange(
        self, aim: _Aim, starts: NDArray[np.int32], seed: int, moves: int, patience: int, threads: int, /
    ) -> list[_Found]: ...
    def polish(self, aim: _Aim, start: NDArray[np.int32], tables: int, threads: int, /) -> _Found: ...
