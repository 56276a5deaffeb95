"""The arguments that say which files to read, and how."""

import argparse
from typing import TYPE_CHECKING

from .._base.options import FILE_OPTIONS
from .._base.terminal import Progress

if TYPE_CHECKING:
    from .._data.files import Source


def add_data_arguments(parser: argparse.ArgumentParser, example: str = "y ~ (1|a) + (1|b)") -> None:
    """FILE [FILE ...] FORMULA as `args.files` and `args.formula`, with the options for reading."""
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="text, Excel, Parquet, Arrow, Stata, SPSS or SAS, or - for standard input; several make a table",
    )
    parser.add_argument("formula", metavar="FORMULA", help=f"in quotes, such as '{example}'")
    add_file_options(parser)


def add_plan_arguments(parser: argparse.ArgumentParser) -> None:
    """FILE [FILE ...] as `args.files`, with counts unless `args.records`, and the options for reading."""
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a grid of counts, or a column for each factor and one named count; - for standard input",
    )
    parser.add_argument("--records", action="store_true", help="FILE has a row for each record, not counts")
    add_file_options(parser)


def add_file_options(parser: argparse.ArgumentParser) -> None:
    """The options that `source` passes on."""
    group = parser.add_argument_group("reading files")
    group.add_argument(
        "--names", metavar="A,B,...", help="the names of all the columns, if there is no header"
    )
    group.add_argument(
        "--missing",
        action="append",
        default=[],
        metavar="[COLUMN=]CODE",
        help="a code for missing values, such as -999 or sire=0; may be repeated",
    )
    group.add_argument(
        "--stack",
        metavar="A,B,...",
        help="turn these columns of a wide sheet into 'value', with their names in the factor 'column'",
    )
    group.add_argument("--skip", type=int, default=0, metavar="N", help="pass over the first N lines or rows")
    group.add_argument("--separator", metavar="SEP", help="comma, semicolon, tab, space or one character")
    group.add_argument("--decimal", metavar="MARK", help="point or comma; also allows thousands separators")
    group.add_argument("--encoding", metavar="NAME", help="the code page of a text file, such as cp1250")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of an Excel workbook")


def source(args: argparse.Namespace, progress: Progress | None = None) -> "Source":
    """The data in `args.files`, to be read as the options say."""
    from .._data.files import Source

    return Source(
        args.files,
        progress=None if progress is None else progress.reading,
        **{name: getattr(args, name) for name in FILE_OPTIONS},
    )
