"""The arguments that say which files to read, and how."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._base.errors import VCError
from ._terminal import Progress

if TYPE_CHECKING:
    from .._data.files import Source

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_DECIMALS = {"point": ".", "comma": ","}


def add_data_arguments(parser: argparse.ArgumentParser, example: str = "y ~ (1|a) + (1|b)") -> None:
    """FILE [FILE ...] FORMULA as `args.files` and `args.formula`, with the options for reading."""
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="text, gzip, Parquet or Excel, or - for standard input; several are read as one table",
    )
    parser.add_argument("formula", metavar="FORMULA", help=f"in quotes, such as '{example}'")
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
    group.add_argument("--separator", metavar="SEP", help="comma, semicolon, tab, space or one character")
    group.add_argument("--decimal", metavar="MARK", help="point or comma; also allows thousands separators")
    group.add_argument("--encoding", metavar="NAME", help="the code page of a text file, such as cp1250")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of an Excel workbook")


def source(
    args: argparse.Namespace, progress: Progress | None = None, *, paths: str | Sequence[str] | None = None
) -> "Source":
    """The data in `paths`, or else in `args.files`, to be read as the options say."""
    from .._data.files import Source

    names = args.names
    if names is not None:
        names = [name.strip() for name in names.split(",")] if "," in names else names.split()
    missing: list[str | tuple[str, str]] = []
    for option in args.missing:
        column = ""
        for item in option.split(","):
            # In milk=0,-999 both codes belong to milk.
            named, _, code = item.rpartition("=")
            column = named.strip() or column
            if not code.strip():
                raise VCError(f"--missing {option!r} lacks a code. Write it as -999 or as sire=0.")
            missing.append((column, code) if column else code)
    return Source(
        args.files if paths is None else paths,
        names=names,
        missing=missing,
        separator=_SEPARATORS.get(args.separator, args.separator),
        decimal=_DECIMALS.get(args.decimal, args.decimal),
        encoding=args.encoding,
        sheet=args.sheet,
        progress=None if progress is None else progress.reading,
    )
