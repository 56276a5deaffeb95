"""Dask DataFrames: each worker tabulates its partitions, and the results merge as a tree."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from .._model.formula import Formula
from .columns import check_names

_FAN_IN = 4

Part = TypeVar("Part")


def reduce_partitions(
    formula: Formula,
    frame: Any,
    threads: int,
    tabulate: Callable[[Formula, Any, int], Part],
    merge: Callable[[Sequence[Part], int], Part],
) -> Part:
    """The tree is fixed by the partitions, so the result does not depend on which worker runs what."""
    from dask.delayed import delayed

    names = [*formula.responses, *formula.columns]
    check_names(frame, names)
    threads = threads or 1  # Dask already runs a task on each core
    model = delayed(formula, traverse=False)
    parts = [delayed(tabulate)(model, partition, threads) for partition in frame[names].to_delayed()]
    while len(parts) > 1:
        parts = [delayed(merge)(parts[at : at + _FAN_IN], threads) for at in range(0, len(parts), _FAN_IN)]
    result: Part = parts[0].compute()
    return result
