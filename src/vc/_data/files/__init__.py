"""Reading data files in chunks. Polars loads with the first read, not with this package.

source -> stream -> text, parquet or excel (chunks as stored) -> values (labels and numbers)
"""

from .source import Source

__all__ = ["Source"]
