"""Finding the animal and its two parents in a table or a file, which may have no header."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import VCError, counted, listing
from .._base.options import option
from .._data.files import Source, is_file
from .._data.tables import column_names, library, select

if TYPE_CHECKING:
    import polars as pl

    from .._data.files.table import Table

_SUFFIX = r"(id|no|nr|num|number|code|tag|name)?"
_ANIMAL = re.compile(
    rf"(id|iid|animal|anim|ind|indiv|individual|self|progeny|offspring|calf|cow|tree|line|genotype){_SUFFIX}"
)
_SIRE = re.compile(rf"(id)?(sire|father|dad|male|maleparent|vater|padre|pere|père){_SUFFIX}")
_DAM = re.compile(rf"(id)?(dam|mother|mum|mom|female|femaleparent|mutter|madre|mere|mère){_SUFFIX}")
_OTHER_PARENT = re.compile(r"par(ent)?[12ab]|(v|col|column)[123]")
_GRANDSIRE = re.compile(rf"(mgs|damsire|maternalgrandsire){_SUFFIX}")
_NOT_A_PARENT = re.compile(r"sex|gender|year|yob|birthyear|born|birthdate|dob|generation|breed|herd")
_ROW_NUMBERS = re.compile(r"|unnamed0|indexlevel0")


@dataclass(frozen=True)
class Rows:
    """The three columns as they are stored."""

    columns: Sequence[Any]
    names: Sequence[str]
    place: Callable[[int], str] = lambda row: f"row {row + 1:,} of the pedigree"
    notes: list[str] = field(default_factory=list)
    from_file: bool = False


def read_rows(data: Any) -> Rows:
    if is_file(data):
        return _from_files(Source.of(data))
    if isinstance(data, list | tuple) or (isinstance(data, np.ndarray) and not data.dtype.names):
        array = data if isinstance(data, np.ndarray) else np.array(data, object)
        if array.ndim != 2 or array.shape[1] < 3:
            raise VCError(
                f"The pedigree has the shape {array.shape}. Give a row for each animal, with the animal and "
                "its two parents."
            )
        return Rows(list(array.T[:3]), ["animal", "first parent", "second parent"])
    try:
        names = column_names(data)
    except VCError:
        raise VCError(
            f"The pedigree is a {type(data).__name__}. Give a table or a file's path, with an animal and its "
            "two parents in each row."
        ) from None
    notes: list[str] = []
    chosen = [names[at] for at in _positions([str(name) for name in names], notes)]
    if library(data).startswith("dask"):
        data = data[chosen].compute()
    return Rows(list(select(data, chosen).values()), [str(name) for name in chosen], notes=notes)


def _word(name: str | None) -> str:
    return re.sub(r"[\W_]", "", name or "").casefold()


def _positions(header: Sequence[str | None], notes: list[str]) -> list[int]:
    """The first three columns, unless their names show that others are meant."""
    if len(header) < 3:
        raise VCError(
            f"The pedigree has only {counted(len(header), 'column')}. It needs three: an animal and its two "
            "parents. If only one parent is ever known, add a column of zeros."
        )
    words = [_word(name) for name in header]
    start = int(len(header) > 3 and bool(_ROW_NUMBERS.fullmatch(words[0])))
    first = list(range(start, start + 3))
    animals, sires, dams = (
        [at for at, word in enumerate(words) if pattern.fullmatch(word)] for pattern in (_ANIMAL, _SIRE, _DAM)
    )
    if len(sires) == len(dams) == 1:
        parents = sorted(sires + dams)
        # In 'family, id, sire, dam' the first column is not the animal, but in 'tag, sire, dam, line' it is.
        leading = [at for at in animals if at < parents[0]] or ([start] if start < parents[0] else animals)
        if len(leading) == 1:
            if (chosen := leading + parents) != first:
                animal, *both = (header[at] for at in chosen)
                notes.append(
                    f"By their names, took the pedigree's column {animal!r} as the animal, and "
                    f"{listing(both)} as its parents."
                )
            return chosen
    for at in first[1:]:
        if _NOT_A_PARENT.fullmatch(words[at]) or _GRANDSIRE.fullmatch(words[at]):
            raise VCError(
                f"The pedigree's column {header[at]!r} stands where a parent should. Its first three columns "
                "must be the animal and its two parents; a maternal grandsire needs a row for the dam."
            )
    return first


def _from_files(source: Source) -> Rows:
    import polars as pl

    notes: list[str] = []
    parts = [_chosen(table, notes) for table in source.tables()]
    frames = [frame for _, frame in parts]
    if any(frame.dtypes != frames[0].dtypes for frame in frames):
        frames = [frame.cast(pl.String) for frame in frames]
    names = frames[0].columns
    whole = pl.concat(frame.rename(dict(zip(frame.columns, names, strict=True))) for frame in frames)
    starts = np.cumsum([0] + [frame.height for frame in frames])

    def place(row: int) -> str:
        part = int(np.searchsorted(starts, row, "right")) - 1
        return parts[part][0].place(row - int(starts[part]))

    return Rows(whole.get_columns(), names, place, list(dict.fromkeys(source.notes + notes)), from_file=True)


def _chosen(table: Table, notes: list[str]) -> tuple[Table, pl.DataFrame]:
    """The table without its header, and its three columns."""
    import polars as pl

    header: Sequence[str | None] | None = table.header
    if header is None and table.frame.width >= 3 and _has_header(table, notes):
        header, table = table.frame.row(0), table.slice(1)
    names = header or [f"column {at + 1}" for at in range(table.frame.width)]
    try:
        positions = _positions(names, notes)
    except VCError as error:
        hint = f" If the columns were not split rightly, give {option('separator')}." * (len(names) < 3)
        raise table.error(f"{error}{hint}") from None
    chosen = [names[at] or "" for at in positions]
    if len(set(chosen) - {""}) < 3:
        chosen = [f"column {at + 1}" for at in positions]
    frame = table.frame[:, positions]
    if header is not None and frame.dtypes == [pl.String] * 3:
        # Joined files repeat their header. Its rows are emptied, so that the others keep their lines.
        again = pl.all_horizontal(pl.nth(k) == name for k, name in enumerate(chosen))
        frame = frame.select(pl.when(again).then(None).otherwise(pl.all()).name.keep())
    return table, frame.rename(dict(zip(frame.columns, chosen, strict=True)))


def _has_header(table: Table, notes: list[str]) -> bool:
    """Whether the first row names the columns. Identifiers may be words too, so this weighs the evidence."""
    import polars as pl

    from .._data.files import MISSING

    frame = table.frame.cast(pl.String)
    words = [_word(name) for name in frame.row(0)]
    if any(map(_SIRE.fullmatch, words)) and any(map(_DAM.fullmatch, words)):
        return True
    start = int(frame.width > 3 and not words[0])
    top, rest = frame.row(0)[start : start + 3], frame[1:, start : start + 3]
    if any(name is None or name in MISSING or not re.search(r"[^\W\d]", name) for name in top):
        return False
    if any(column.is_in(top).any() for column in rest):
        return False
    patterns = (_ANIMAL, _SIRE, _DAM, _OTHER_PARENT)
    if sum(any(pattern.fullmatch(_word(name)) for pattern in patterns) for name in top) >= 2:
        return True
    animals = rest.to_series().head(1000).drop_nulls()
    if len(animals) and not animals.str.contains(r"\p{L}").any():
        return True
    if not any(re.search(r"\d", name) for name in top) and 2 * animals.str.contains(r"\d").sum() > len(
        animals
    ):
        return True
    if not any(re.search(r"\d\d", name) for name in top):
        notes.append(
            f"Took the first row of {table.name}, {listing(top)}, as an animal and its parents. If it is a "
            "header, name the columns animal, sire and dam."
        )
    return False
