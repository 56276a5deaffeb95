"""Text files: each form gives the records that were written, or an error that names the cause."""

import bz2
import csv
import gzip
import io
import lzma
import sys

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vc import VCError
from vc._data.files import Source
from vc._data.files import source as _source
from vc._data.files import stream as _stream
from vc._data.files import text as _text

CLEAN = "sire,herd,milk\n007,Søby,6512.5\n7,Åre,7012\n123456789012345678,Søby,NA\n123456789012345679,,-3.25\n"
RECORDS = [
    ("007", "Søby", 6512.5),
    ("7", "Åre", 7012.0),
    ("123456789012345678", "Søby", None),
    ("123456789012345679", None, -3.25),
]
BODY = CLEAN.partition("\n")[2]
SPACED = CLEAN.replace(",,", ",*,").replace(",", " ")


def cut_small(patch, size=16):
    """Blocks and chunks so small that a few lines cross all their boundaries."""
    patch.setattr(_stream, "BLOCK_BYTES", size)
    patch.setattr(_stream, "HEAD_BYTES", 32)
    patch.setattr(_text, "HEAD_BYTES", 160)
    patch.setattr(_source, "CHUNK_ROWS", 2)
    patch.setattr(_source, "_SMALL_BYTES", 0)


@pytest.fixture(params=["whole", "in pieces"])
def read(request, tmp_path, monkeypatch):
    if request.param == "in pieces":
        cut_small(monkeypatch)

    def read(*contents, labels=("sire", "herd"), numbers=("milk",), either=(), **options):
        paths = [tmp_path / f"part{at}" for at in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        source = Source(paths, **options)
        rows = pl.concat(source.read(labels=labels, numbers=numbers, either=either)).rows()
        return rows, " ".join(source.notes)

    return read


FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas with tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("6512.5", '"6512,5"').replace("-3.25", '"-3,25"'),
    "spaces": SPACED,
    "aligned": "  " + SPACED.replace(" ", " \t  ").replace("\n", " \n   "),
    "aligned with tabs": SPACED.replace(" ", "\t").replace("sire\t", "sire\t\t").replace("7\t", "7\t\t"),
    "tabs in the header only": SPACED.replace(" ", "\t", 2),
    "tabs mixed with spaces": SPACED.replace(" ", "\t").replace("7\t", "7 ").replace("y\t", "y\t\t"),
    "tabs and spaces in the header": SPACED.replace("herd ", "herd\t").replace("7 ", "7\t"),
    "padded": CLEAN.replace(",", " , "),
    "no-break spaces": CLEAN.replace(",", "\xa0,"),
    "padded quotes": CLEAN.replace("Søby", ' "Søby" '),
    "all quoted": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "decomposed accents": CLEAN.replace("Å", "A\u030a"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "ctrl-z": CLEAN + "\x1a",
    "no last line end": CLEAN[:-1],
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two members": gzip.compress(CLEAN[:25].encode()) + gzip.compress(CLEAN[25:].encode()),
    "bzip2": bz2.compress(CLEAN.encode("utf-16")),
    "xz": lzma.compress(CLEAN.encode()),
    "titles": "Trial 3, spring\n\nExported,2020\n" + CLEAN,
    "title that names the columns": "milk by sire and herd\n" + CLEAN,
    "title above tabs": "milk by sire and herd\n" + CLEAN.replace(",", "\t"),
    "header of two rows": "sire,Farm,\n,herd,milk\n" + BODY,
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "rows of separators": CLEAN + ",,\n , , \n",
    "comments": '# a "remark, or two\n' + CLEAN.replace("\n7,", "\n  # sire, herd, milk\n7,") + "#end\n",
    "comments after records": SPACED.replace("7012", "7012 # weighed twice"),
    "header in a comment": "# by hand\n# " + SPACED,
    "header case": CLEAN.replace("sire,herd,milk", " SIRE,Herd ,MILK"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in records": "sire,herd,milk\n" + BODY.replace("\n", ",\n"),
    "trailing separator in header": "sire,herd,milk,\n" + BODY,
    "quoted separators": CLEAN.replace("\n", ',"a, b"\n'),
    "quoted line ends": CLEAN.replace("\n", ',"a\n# b, ""c""\n"\n'),
    "inch marks": CLEAN.replace("\n", ',5" tall\n'),
    "missing marks": CLEAN.replace("NA", ".").replace(",,", ",*,"),
    "exponents": CLEAN.replace("6512.5", "+6.5125E3").replace("-3.25", "\u22123.25"),
    "write.csv": '"","sire","herd","milk"\n' + "".join(f'"{i}",{r}\n' for i, r in enumerate(BODY.split())),
    "write.table": '"sire" "herd" "milk"\n'
    + "".join(f'"{i}" {r}\n' for i, r in enumerate(SPACED.splitlines()[1:], 1)),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_records_without_remark(read, form):
    assert read(FORMS[form]) == (RECORDS, "")


def test_files_of_different_forms_join(read):
    reordered = "milk;herd;sire\n1,5;Åre;7\n".encode("utf-16")
    assert read(CLEAN, reordered) == ([*RECORDS, ("7", "Åre", 1.5)], "")
    rows, notes = read(CLEAN, "sire,herd,milk\n")
    assert rows == RECORDS
    assert "has no records" in notes


def test_a_label_with_a_space_does_not_fill_an_empty_field(read):
    assert read("sire\therd\tmilk\nBig Ben\t\t5\na\tb\t6\n")[0] == [("Big Ben", None, 5), ("a", "b", 6)]


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_label_may_have_a_line_break(read, end):
    text = 'sire,herd,milk\na,"North\nFarm",1\n"b, c\n","x\n\ny",2\n'.replace("\n", end)
    assert read(text) == ([("a", "North\nFarm", 1), ("b, c", "x\n\ny", 2)], "")


def test_a_preamble_is_skipped_and_lines_keep_their_numbers(read):
    preamble = 'a,"b,1\n\n' * 150
    assert read(preamble + CLEAN, skip=300) == (RECORDS, "")
    assert read(preamble + CLEAN, skip=301, names="sire herd milk") == (RECORDS, "")
    with pytest.raises(VCError, match="line 306"):
        read(preamble + CLEAN + "a,b,x\n", skip=300)
    with pytest.raises(VCError, match="empty after the lines that are skipped"):
        read(CLEAN, skip=5)


def test_true_and_false_are_numbers_unless_they_are_among_measurements(read):
    rows, _ = read("sire,herd,milk\n" + "a,b,NA\n" * 30 + "a,b,TRUE\na,b,False\na,b,1\n")
    assert [row[2] for row in rows[30:]] == [1, 0, 1]
    with pytest.raises(VCError, match=r"line 6.*'True' is not a number"):
        read(CLEAN + "a,b,True\n")


def test_a_code_may_be_for_a_column_that_is_not_in_use(read):
    assert read(CLEAN, labels=[], missing={"sire": 7})[0] == [row[2:] for row in RECORDS]


def test_a_no_break_space_in_a_label_is_a_space(read):
    assert read("sire,herd,milk\nBig\xa0Ben,a\u202fb,5\n")[0] == [("Big Ben", "a b", 5)]


def test_a_doubled_quotation_mark_before_a_line_end_survives_any_cut(read):
    assert read("sire,herd,milk,remark\n" + 'a,b,1,""",,\n\n"\n' * 30)[0] == [("a", "b", 1)] * 30


def test_code_pages(read):
    rows, notes = read(CLEAN.encode("cp1252"))
    assert rows == RECORDS
    assert "Windows-1252" in notes
    assert read(CLEAN.encode() + BODY.encode("cp1252"))[0] == RECORDS * 2
    assert read(CLEAN.encode("cp850"), encoding="cp850") == (RECORDS, "")
    with pytest.raises(VCError, match="not valid utf-8"):
        read(CLEAN.encode("cp850"), encoding="utf-8")


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    assert pl.concat(Source("-").read(labels=["sire", "herd"], numbers=["milk"])).rows() == RECORDS


@pytest.mark.parametrize("text", [BODY, CLEAN, SPACED.partition("\n")[2], BODY.replace(",", ", ")])
def test_names(read, text):
    assert read("# remark\n" + text, names=["sire", "herd", "milk"]) == (RECORDS, "")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n# nothing\n", "is empty"),
        ("sire,herd,milk\n", "no records"),
        (BODY, "no header.*names="),
        (CLEAN.replace("milk", "mlik"), "no column 'milk'. Did you mean 'mlik'"),
        ("sire,herd,milk,milk\na,b,1,2\n", "Columns 3 and 4 share the name 'milk'"),
        (CLEAN + "a,b\n", "line 6: 'a,b' has 2 fields, but the header has 3"),
        (CLEAN + "a,b,1,5\n", "line 6.*4 fields.*decimal commas"),
        (CLEAN + "a,b,1,5\na,b\n", "line 6.*4 fields"),
        ("sire,herd,milk\n1,a,1,5\n2,b,2,5\n", "line 2.*4 fields"),
        ("sire,herd,milk\na,b,1,\na,b,1,5\n", "line 3.*4 fields"),
        (SPACED + "a New York 5\n", "line 6.*4 fields"),
        (CLEAN + "\n# x\na,b,65l2\n", r"line 8, column 3 \('milk'\): '65l2' is not a number"),
        (CLEAN.replace("\n", ',"x\ny"\n') + "a,b,?,c\n", r"line 11, column 3 .*'\?'"),
        (CLEAN + "a,b\0,1\n", "NUL character after"),
        (CLEAN + "a,b,inf\n", "line 6.*infinite"),
        (CLEAN + "a,b,1e999\n", "line 6.*infinite"),
        (CLEAN + "a,b,#DIV/0!\n", "line 6.*not a number"),
        ("sire,herd,milk\n,,kg\n" + BODY, "line 2.*units"),
        (CLEAN + CLEAN, "line 6.*header appears again"),
        (CLEAN + 'a,b,"1,5"\n', "line 6.*does not go with the decimal point"),
        (CLEAN + 'a,b,"1,234"\n', "line 6.*thousands.*decimal=.point"),
        ("sire;herd;milk\na;b;1,5\na;b;1.234\n", "line 3.*thousands.*decimal=.comma"),
        ("sire;herd;milk\na;b;987\na;b;1.234\n", "line 3.*ambiguous"),
        ("sire\therd\tmilk\na\tb\t1,234\n", "line 2.*ambiguous"),
        ("sire\therd\tmilk\tfat\na\tb\t1.234\t3,9\n", "line 2.*ambiguous"),
        (CLEAN + 'a,"b,1\nc,d,2\n', "line 6.*quotation mark"),
        (CLEAN + 'a,"b,1\nc,"d",2\n', "line 6.*quotation mark"),
        (CLEAN + '",b,1\n",b,2\n', "line 6.*quotation mark"),
        ("a,b,1\n" + CLEAN, "line 1.*above the header"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "a picture"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(VCError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("1,5;2;3,5\n", {"names": ["sire", "herd", "milk"]}, "separator is ambiguous"),
        ("a,b\n", {"names": ["sire", "herd", "milk"]}, "3 names.*2 fields"),
        ("a,b\nc,d,1\n", {"names": ["sire", "herd", "milk"]}, "line 1.*names=.* gives 3"),
        ("s,h,m\na,b,1\n", {"names": ["sire", "herd", "milk"]}, "leave out .*names="),
        (CLEAN, {"names": ["sire", "sire", "milk"]}, "twice"),
        (CLEAN, {"names": ["sire", "", "milk"]}, "empty name"),
        (CLEAN, {"skip": -1}, "whole number of lines"),
        (CLEAN, {"missing": "sire="}, "lacks a code"),
        (CLEAN, {"missing": object()}, "Give codes"),
        (CLEAN, {"separator": "ab"}, "separator cannot be"),
        (CLEAN, {"decimal": ";"}, "decimal mark cannot be"),
        (CLEAN, {"encoding": "hex"}, "no encoding"),
        (CLEAN, {"missing": [("mlik", "0")]}, "Did you mean 'milk'"),
        (CLEAN, {"labels": ["sire", "Sire"]}, "same column"),
        (CLEAN + 'a,b,"12,34"\n', {"decimal": "."}, "line 6"),
    ],
)
def test_faults_in_options_are_named(read, content, options, message):
    with pytest.raises(VCError, match=message):
        read(content, **options)


def test_wrong_paths_are_refused_before_reading(tmp_path):
    good = tmp_path / "good.csv"
    good.write_text("milk\n1\n")
    for other, message in [(tmp_path / "no.csv", "Cannot read"), (tmp_path, "folder"), (good, "twice")]:
        with pytest.raises(VCError, match=message):
            next(Source([good, other]).read(numbers=["milk"]))


@pytest.mark.parametrize(
    ("values", "options", "expected"),
    [
        (["1.234,5", "987", "1 234"], {"decimal": ","}, [1234.5, 987, 1234]),
        (["1,234.5", "-1'234", "1.234"], {"decimal": "."}, [1234.5, -1234, 1.234]),
        (["6,921.56", "987.5", "-1,234,567.0"], {}, [6921.56, 987.5, -1234567]),
        (["6.921,56", "1\xa0234,5", "987"], {}, [6921.56, 1234.5, 987]),
        (["\uff12\uff18\uff0e\uff15", "1"], {}, [28.5, 1]),
        (["1 234", "-1'234", "5"], {}, [1234, -1234, 5]),
        (["1,234", "0,123"], {}, [1.234, 0.123]),
        (["-999", "-999,0", "5,5", "?"], {"missing": [-999, "?"]}, [None, None, 5.5, None]),
        (["inf", "NaN", "n/a", "1"], {"missing": ["inf"]}, [None, None, None, 1]),
    ],
)
def test_numbers(read, values, options, expected):
    rows, _ = read("sire;herd;milk\n" + "".join(f"a;b;{value}\n" for value in values), **options)
    assert [row[2] for row in rows] == expected


def test_missing_codes_apply_to_all_columns_or_to_one(read):
    text = "sire,herd,milk\n0,0,0.0\n00,1,2\n"
    assert read(text, missing=["0"])[0] == [(None, None, None), ("00", "1", 2)]
    rows, notes = read(text, missing=[("SIRE", "0")])
    assert rows == [(None, "0", 0), ("00", "1", 2)]
    assert notes == "Read 1 value of 'sire' as missing, for the code '0'."


def test_a_code_for_one_column_hides_no_fault_in_another(read):
    with pytest.raises(VCError, match="line 6"):
        read(CLEAN + "a,b,x\n", missing=[("sire", "x")])


def test_exact_case_settles_columns_that_differ_by_it(read):
    assert read("A,a,b,b\n1,2,3,4\n", labels=["a"], numbers=["A"])[0] == [("2", 1.0)]


def test_a_record_that_begins_like_a_comment_is_noted(read):
    assert "skipped 1 comment" in read(f"{CLEAN}#12,b,1\n")[1]


def test_records_between_ditto_marks_are_noted(read):
    assert "line 2: a quoted field" in read('sire,herd,milk,date\na,b,1,"\nc,d,2,"\n')[1]


def test_a_spreadsheet_error_does_not_begin_a_comment(read):
    assert read(CLEAN + '#N/A,b,1\n"#12",b,2\n')[0][-2:] == [(None, "b", 1), ("#12", "b", 2)]


def test_quotation_marks_as_r_escapes_them(read):
    text = '"sire" "herd" "milk"\n"1" "a \\"b\\" c" "d\\e" 5\n"2" "f" "g\\" 6\n'
    assert read(text) == ([('a "b" c', "d\\e", 5), ("f", "g\\", 6)], "")


def test_unquoted_row_names_are_noted(read):
    rows, notes = read("sire herd milk\n1 a b 5\n3 c d 6\n")
    assert rows == [("a", "b", 5), ("c", "d", 6)]
    assert "row name" in notes


def bare(read, values):
    text = "id,x\n" + "".join(f"a,{value}\n" for value in values)
    rows, notes = read(text, labels=["id"], numbers=[], either=["x"])
    return [row[1] for row in rows], notes


def test_a_bare_term_has_one_type(read):
    assert bare(read, ["NA"] * 40 + [1, 2.5]) == ([None] * 40 + [1.0, 2.5], "")
    assert bare(read, ["NA"] * 40 + ["M", "F"]) == ([None] * 40 + ["M", "F"], "")
    assert bare(read, ["\uff11", "\uff12"]) == ([1.0, 2.0], "")
    assert bare(read, ["NA"] * 3) == ([None] * 3, "")
    assert bare(read, ["M", "F"] * 20 + [1])[0] == ["M", "F"] * 20 + ["1"]


@pytest.mark.parametrize("at", [0, 30, 60])
def test_a_typo_does_not_turn_a_covariate_into_a_factor(read, at):
    with pytest.raises(VCError, match=rf"line {at + 2}, column 2.*'2o'.*C\(x\)"):
        bare(read, [20] * at + ["2o"] + [21] * (60 - at))


def test_numbers_after_a_run_of_text_are_not_taken_for_labels(read):
    with pytest.raises(VCError, match=r"line 2.*'unknown'"):
        bare(read, ["unknown"] * 20 + [21] * 60)


def test_chunks_are_bounded_and_progress_reaches_the_end(tmp_path, monkeypatch):
    cut_small(monkeypatch, 100)
    path = tmp_path / "long.csv"
    path.write_text("y\n" + "".join(f"{1000 + at}\n" for at in range(500)))
    seen = []
    frames = list(Source(path, progress=lambda *state: seen.append(state)).read(numbers=["y"]))
    assert pl.concat(frames)["y"].to_list() == list(range(1000, 1500))
    assert max(map(len, frames)) < 40
    assert seen == sorted(seen)
    assert seen[-1] == (500, 1.0)


LABELS = st.text("ab0é,;\t |\"'#\\", min_size=1, max_size=5).filter(lambda s: s == s.strip() and s[0] != "#")


@settings(max_examples=150)
@given(
    rows=st.lists(
        st.tuples(LABELS, st.text('a,; "\n', max_size=4), st.floats(-1e9, 1e9), LABELS),
        min_size=1,
        max_size=12,
    ),
    separator=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    size=st.integers(1, 200),
)
def test_what_the_csv_module_writes_is_read_back(tmp_path_factory, rows, separator, quoting, size):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=separator, quoting=quoting).writerows([("s", "remark", "y", "h"), *rows])
    with pytest.MonkeyPatch.context() as patch:
        cut_small(patch, size)
        frames = Source(path, decimal=".").read(labels=["s", "h"], numbers=["y"])
        assert pl.concat(frames).rows() == [(s, h, y) for s, _, y, h in rows]


FIELDS = st.sampled_from(
    ["a", "b c", '"a"', '"a,b"', '""', "", " ", '"', 'a"', '"a"b', ' "a"', '"a""b"', "#", "é"]
)


@settings(max_examples=400)
@given(st.lists(st.lists(FIELDS, min_size=2, max_size=4), min_size=1, max_size=2), st.sampled_from(", \t"))
def test_the_fast_parser_agrees_with_the_plain_one(tmp_path_factory, rows, separator):
    path = tmp_path_factory.getbasetemp() / "odd.csv"
    # Text after a closing quote moves no field, so it matters only in a column that is read.
    labels = "xyz" if any('"a"b' in row for row in rows) else "xz"
    path.write_text("".join(separator.join(row) + "\n" for row in ["xyz", *rows]), encoding="utf-8")

    def outcome():
        try:
            return pl.concat(Source(path).read(labels=labels)).rows()
        except VCError as error:
            return str(error)

    fast = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_text._Reader, "parse_regular", lambda *_: None)
        assert fast == outcome()
