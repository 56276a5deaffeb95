"""From the columns as a file stores them to labels and numbers, with nulls for what is missing."""

from collections import Counter
from collections.abc import Sequence
from typing import cast

import polars as pl

from ..._base.arguments import MAX_RECORDS
from ..._base.errors import VCError, counted, listing
from ..._base.options import option
from .file import File
from .numbers import Numbers, as_text, look_numeric, without
from .request import MISSING, SPACES, VALUE, Chunk, Request, excerpt, folded


def _too_long(large: pl.Series) -> pl.Series:
    """Which of some large numbers are written out in full, and exceed 2^53."""
    digits = as_text(large).str.extract(r"^[-+]?0*([0-9]+)$")
    return (digits != f"{MAX_RECORDS:.0f}").fill_null(False)


class Converter:
    """Converts the chunks of all the files, so that a column means the same throughout."""

    def __init__(
        self, labels: Sequence[str], numbers: Sequence[str], either: Sequence[str], file: File
    ) -> None:
        self.stack = file.stack or ()
        self.codes: dict[str, list[str]] = {}
        for name in [*labels, *numbers, *either]:
            names = (folded(name), self.called(name))
            self.codes[name] = [code for key, code in file.missing if key is None or folded(key) in names]
        self.either = either
        # Whether each column is numeric. A bare term is absent until its first value shows which it is.
        self.numeric = dict.fromkeys(labels, False) | dict.fromkeys(numbers, True)
        self.text_columns: set[str] = set()
        self.readers: dict[str, Numbers] = {}  # each file has its own decimal mark
        self.coded: Counter[str] = Counter()
        self.excess_of_numbers: Counter[str] = Counter()
        self.first_text: dict[str, VCError] = {}

    def called(self, name: str) -> str:
        """What the formula calls a column."""
        return VALUE if name in self.stack else name

    def convert(self, request: Request, chunk: Chunk) -> pl.DataFrame:
        if request.name not in self.readers:
            self.readers[request.name] = Numbers(request)
        self.request, self.numbers = request, self.readers[request.name]
        columns = [self.plain(chunk, values) for values in chunk.frame]
        for values in columns:
            if values.name not in self.numeric:
                self.classify(chunk, values)
        written = [c for c in columns if self.numeric.get(c.name) and c.dtype == pl.String]
        self.numbers.settle_mark(chunk, written)
        return pl.DataFrame([self.column(chunk, values) for values in columns])

    def plain(self, chunk: Chunk, values: pl.Series) -> pl.Series:
        """The column as text, numbers, or another type that has one value in each record."""
        if values.dtype.is_nested() or values.dtype == pl.Object:
            raise self.wrong_type(values, "labels or numbers")
        if values.dtype == pl.Binary:
            try:
                return values.cast(pl.String)
            except pl.exceptions.PolarsError:
                return values.bin.encode("hex")
        if self.numeric.get(values.name) and values.dtype in (pl.Categorical, pl.Enum):
            values = values.cast(pl.String)
        if chunk.typed and values.dtype == pl.String and self.numeric.get(values.name):
            return values.str.strip_chars(SPACES)
        return values

    def wrong_type(self, values: pl.Series, wanted: str) -> VCError:
        return self.request.error(
            f"Column {values.name!r} holds {values.dtype}, not {wanted}. Convert it first."
        )

    def present(self, text: pl.Series) -> pl.Series:
        return text.is_not_null() & ~text.is_in([*MISSING, *self.codes[text.name]])

    def classify(self, chunk: Chunk, values: pl.Series) -> None:
        """Decide whether a bare term is a covariate. A few bad values do not make it a factor."""
        if chunk.typed or values.dtype != pl.String:
            if values.null_count() < values.len():
                self.numeric[values.name] = values.dtype.is_numeric()
        elif len(given := values.filter(self.present(values))):
            self.numeric[values.name] = bool(2 * look_numeric(given).sum() >= len(given))

    def column(self, chunk: Chunk, values: pl.Series) -> pl.Series:
        name = values.name
        if name not in self.numeric:
            return pl.Series(name, dtype=pl.Null).extend_constant(None, len(values))
        if self.numeric[name]:
            return self.as_numbers(chunk, values)
        if name in self.either:
            self.check_factor(chunk, values)
        return self.as_labels(chunk, values)

    def without(self, values: pl.Series, coded: pl.Series) -> pl.Series:
        """The values with the user's codes made null, and counted."""
        self.coded[values.name] += int(coded.sum())
        return without(values, coded)

    def as_numbers(self, chunk: Chunk, values: pl.Series) -> pl.Series:
        name, codes = values.name, self.codes[values.name]
        stored = values
        remedy = f" If the column holds labels, write C({name})." if name in self.either else ""
        if values.dtype == pl.String:
            if codes:
                values = self.without(values, values.is_in(codes))
            values = self.numbers.parse(chunk, values, remedy)
        elif not (values.dtype.is_numeric() or values.dtype in (pl.Boolean, pl.Null)):
            raise self.wrong_type(values, "numbers")
        if codes:
            # Compared at the stored precision, since -99.9 in 32 bits is another number in 64.
            kind = values.dtype if values.dtype.is_float() else pl.Float64()
            numeric = pl.Series(codes).cast(kind, strict=False).drop_nulls()
            values = values.cast(kind)
            values = self.without(values, values.is_in(numeric.implode()))
        values = values.cast(pl.Float64)
        least, most = cast(float | None, values.min()), cast(float, values.max())
        exact = least is None or max(-least, most) < MAX_RECORDS
        if exact and (stored.dtype.is_integer() or values.is_finite().all()):
            return values
        values = values.fill_nan(None)
        large = (values.abs() >= MAX_RECORDS).arg_true()
        if (infinite := values.is_infinite()).any():
            record = infinite.arg_true()[0]
            problem = f"is infinite. Correct it, or give {option('missing', str(stored[record]))}."
        elif not stored.dtype.is_float() and len(whole := large.filter(_too_long(stored.gather(large)))):
            record = whole[0]
            problem = f"is a whole number beyond 2^53, which doubles round. Subtract a constant.{remedy}"
        else:
            return values
        raise self.request.error(f"{excerpt(str(stored[record]))} {problem}", chunk.place(record, name))

    def as_labels(self, chunk: Chunk, values: pl.Series) -> pl.Series:
        """Labels keep their stored type, and are matched by value when the parts of the data are added."""
        name, kind = values.name, values.dtype
        if chunk.typed and kind != pl.Null and not kind.is_numeric():
            self.text_columns.add(name)
        # A bare term that is text in an earlier file must not pass for a covariate in this one.
        if kind == pl.Null or (kind.is_numeric() and name in self.either):
            values = as_text(values)
        elif kind.is_float():
            values = values.fill_nan(None)
        if codes := self.codes[name]:
            values = self.without(values, as_text(values).is_in(codes))
        return values if chunk.typed or kind != pl.String else without(values, values.is_in(MISSING))

    def check_factor(self, chunk: Chunk, values: pl.Series) -> None:
        """Keep count for a bare term that began as text, in case it is mostly numbers after all."""
        name = values.name
        if values.dtype != pl.String:
            self.excess_of_numbers[name] += values.count() * (1 if values.dtype.is_numeric() else -1)
        elif not chunk.typed:
            present = self.present(values)
            numeric = present & look_numeric(values)
            self.excess_of_numbers[name] += 2 * int(numeric.sum()) - int(present.sum())
            if name not in self.first_text and (text := present & ~numeric).any():
                remedy = f" If the column holds labels, write C({name})."
                self.first_text[name] = self.numbers.bad_number(chunk, values, text.arg_true()[0], remedy)

    def finish(self) -> list[str]:
        """The notes on all that was read."""
        for name, excess in self.excess_of_numbers.items():
            if excess > 0:
                raise self.first_text.get(name) or VCError(
                    f"{name!r} holds numbers in only some of the files. Write C({name}) for a factor."
                )
        coded: Counter[tuple[str, ...]] = Counter()
        for name, codes in self.codes.items():
            coded[self.called(name), *codes] += self.coded[name]
        return [
            f"Read {counted(count, 'value')} of {name!r} as missing, for the "
            f"{'code' if len(codes) == 1 else 'codes'} {listing(codes)}."
            for (name, *codes), count in coded.items()
            if count
        ]
