"""Reading data files in chunks. Polars loads with the first read, not with this package.

file -> paths -> stream -> formats -> text, excel or columnar: chunks, as they are stored
source: the chunks of named columns as labels and numbers (values), or a whole table by position (table)
"""

from .file import File
from .request import MISSING
from .source import Source, is_file

__all__ = ["MISSING", "File", "Source", "is_file"]
