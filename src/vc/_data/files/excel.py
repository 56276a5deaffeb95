"""Excel workbooks. A sheet has at most about a million rows, so it is read whole."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import polars as pl

from ..._base.errors import counted, listing, unknown
from .layout import TOP_ROWS, check_titles, no_header
from .lines import is_comment
from .request import NO_BREAK_SPACES, SPACES, Chunk, Request, folded

if TYPE_CHECKING:
    from fastexcel import ExcelReader

# Excel keeps 15 digits of a number.
_LONGEST_WHOLE = 1e15


def read_excel(content: bytes, request: Request) -> Iterator[Chunk]:
    try:
        import fastexcel
    except ImportError:
        raise request.error(
            "Reading Excel needs the excel extra: pip install fastexcel. Or save it as CSV."
        ) from None
    try:
        yield _read(fastexcel.read_excel(content), request)
    except (fastexcel.FastExcelError, pl.exceptions.PolarsError):
        raise request.error(
            "This is a zip archive, or a workbook that is damaged or has a password. Unpack it, or save the "
            "sheet as CSV."
        ) from None


def _top(book: "ExcelReader", sheet: str) -> dict[int, list[str]]:
    """The first rows that hold something and are no comments, by their number."""
    cells = book.load_sheet(sheet, header_row=None, skip_rows=0, n_rows=TOP_ROWS, dtypes="string").to_polars()
    rows = ([(cell or "").strip(SPACES) for cell in row] for row in cells.iter_rows())
    return {number: row for number, row in enumerate(rows, 1) if any(row) and not is_comment(row[0])}


def _choose_sheet(book: "ExcelReader", request: Request) -> tuple[str, dict[int, list[str]]]:
    """The sheet that the user names, or else the only one that has the columns."""
    sheets, wanted = book.sheet_names, request.options.sheet
    if wanted is not None:
        sheets = [sheet for sheet in sheets if folded(sheet) == folded(wanted)]
        if not sheets:
            raise request.error(str(unknown("sheet", wanted, book.sheet_names)))
    tops = {sheet: top for sheet in sheets if (top := _top(book, sheet))}
    if not tops:
        raise request.error("The sheet is empty. Check how it was exported.")
    fitting = list(tops)
    if request.options.names is None:
        fitting = [
            sheet for sheet in tops if len(request.columns) in map(request.matches, tops[sheet].values())
        ]
        if not fitting:
            raise no_header([row for top in tops.values() for row in top.values()], request)
    if len(fitting) > 1:
        raise request.error(
            f"The sheets {listing(fitting)} could each hold the data. Choose one with --sheet."
        )
    return fitting[0], tops[fitting[0]]


def _header(top: dict[int, list[str]], request: Request) -> tuple[list[str], int]:
    """The names of the columns, and the number of rows before the first record."""
    if request.options.names is None:
        number = next(n for n, row in top.items() if request.matches(row) == len(request.columns))
        check_titles({n: row for n, row in top.items() if n < number}, top[number], "row", request)
        return top[number], number
    names = list(request.options.names)
    number, first = next(iter(top.items()))
    if len(names) != len(first):
        raise request.error(
            f"--names gives {counted(len(names), 'name')} for {counted(len(first), 'column')}. "
            "Name every column in order."
        )
    return names, number - (list(map(folded, first)) != list(map(folded, names)))


def _read(book: "ExcelReader", request: Request) -> Chunk:
    sheet, top = _choose_sheet(book, request)
    header, skipped = _header(top, request)
    positions = request.positions(header)
    loaded = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string")
    text = loaded.to_polars().select(pl.all().str.strip_chars(SPACES + "\r\n").str.normalize("NFC"))
    text = text.select(pl.all().str.replace_many(NO_BREAK_SPACES, [" "]))
    # As text, numbers come rounded to nine decimals.
    numbers = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="float").to_polars()
    # Only a cell that holds a number or a truth value has a Boolean reading.
    truths = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="boolean").to_polars()
    filled = pl.sum_horizontal(pl.all().fill_null("") != "")
    comment = pl.any_horizontal(pl.all().fill_null("").str.starts_with("#")) & (filled == 1)
    kept = text.select((filled > 0) & ~comment & (pl.int_range(pl.len()) >= skipped)).to_series()
    absolute = [column.absolute_index for column in loaded.selected_columns]
    columns = dict(zip(request.columns, positions, strict=True))
    chunk = Chunk(
        pl.DataFrame({name: text.to_series(at).filter(kept) for name, at in columns.items()}),
        [absolute[at] for at in positions],
        (kept.arg_true() + 1).to_list(),
        "row",
        fraction=1.0,
    )
    exact = []
    for name, at in columns.items():
        shown, values = chunk.frame[name], numbers.to_series(at).filter(kept)
        numeric = truths.to_series(at).filter(kept).is_not_null() & ~shown.is_in(["true", "false"])
        numeric = numeric.fill_null(False)
        if name in request.labels and (long := numeric & (values.abs() >= _LONGEST_WHOLE)).any():
            raise request.error(
                "This label is stored as a number, of which Excel keeps only 15 digits. Format the column as "
                "text, and import it again from the original.",
                chunk.place(long.arg_true()[0], name),
            )
        written = values.cast(pl.String).str.strip_suffix(".0")
        if name not in request.labels and request.options.decimal == ",":
            written = written.str.replace(".", ",", literal=True)
        exact.append(written.zip_with(numeric, shown).alias(name))
    return replace(chunk, frame=pl.DataFrame(exact))
