"""Files that hold a table of counts, as `vc search` and `vc simulate` take them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ._output import tell_notes

if TYPE_CHECKING:
    from .._data.files.plan import PlannedCells

COUNT = "count"


def read_cells(data: object, factors: Sequence[str]) -> "PlannedCells":
    """The plan in a path or a source. Its notes go to standard error."""
    from .._data.files.plan import read_plan

    cells = read_plan(data, factors)
    tell_notes(cells.notes)
    return cells
