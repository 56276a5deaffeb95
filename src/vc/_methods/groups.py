"""The cells of each group of records, from one pass over the files."""

import re
from collections.abc import Sequence

from .._base.errors import VCError, counted, listing
from .._data.cells import Cells, merge, tabulate
from .._data.files import Source
from .._model.formula import Formula
from .._results.groups import Groups, Outcome
from .fitting import Task

Group = tuple[str, ...]


def _tabulate_groups(
    model: Formula, source: Source, by: Sequence[str], threads: int
) -> tuple[dict[Group, Cells], list[str]]:
    """The groups in natural order, and the notes that concern them all."""
    for name in by:
        if name in model.responses + model.columns:
            raise VCError(f"{name!r} does not vary within the groups of --by. Take it out of the formula.")
    either = [name for name in model.columns if name not in model.factors]
    held: dict[Group, list[Cells]] = {}
    ungrouped = 0
    for chunk in source.read(labels=[*model.factors, *by], numbers=model.responses, either=either):
        # Polars would take some names for patterns.
        keys = [chunk[name].alias(str(at)) for at, name in enumerate(by)]
        for key, records in chunk.group_by(keys, maintain_order=True):
            if None in key:
                ungrouped += records.height
                continue
            parts = held.setdefault(tuple(map(str, key)), [])
            parts.append(tabulate(model, records, threads))
            # Merging once the new parts outweigh the first bounds memory and keeps the work linear.
            if len(parts) > 1 and sum(map(len, parts[1:])) >= len(parts[0]):
                parts[:] = [merge(parts, threads)]
    if not held:
        raise VCError(f"Every record lacks a value in {listing(by)}, so there are no groups. Check --by.")
    notes = list(source.notes)
    if ungrouped:
        notes.append(f"Left out {counted(ungrouped, 'record')} with a missing value in {listing(by)}.")
    return {group: merge(held.pop(group), threads) for group in sorted(held, key=_natural)}, notes


def _natural(group: Group) -> list[tuple[str, str]]:
    """A key that puts herd 9 before herd 10."""
    return [(re.sub(r"\d+", lambda digits: digits[0].zfill(40), label), label) for label in group]


def fit_each(task: Task, data: Source, by: Sequence[str]) -> Groups:
    by = list(dict.fromkeys(by))
    cells, notes = _tabulate_groups(task.formula, data, by, task.options.threads)
    outcomes: dict[Group, Outcome] = {}
    for group, own in cells.items():
        try:
            outcomes[group] = task.fit(own, task.kind)
        except VCError as error:
            outcomes[group] = error
    return Groups(by, outcomes, notes)
