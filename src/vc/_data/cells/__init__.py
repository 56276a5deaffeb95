"""Cells, which are all that a fit needs of the records: what they hold, how they are made and added."""

from .cells import Cells
from .merging import merge
from .tabulation import MAX_PARTIAL_TRAITS, check_options, of_records, tabulate

__all__ = ["MAX_PARTIAL_TRAITS", "Cells", "check_options", "merge", "of_records", "tabulate"]
