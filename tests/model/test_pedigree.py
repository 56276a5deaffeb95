import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from reference_pedigree import as_table, random_parents, tabular

import vc
from vc import _core
from vc._model.kinds_of_relationship import Related, Sources
from vc._model.pedigree import lineage_of
from vc._model.pedigree.summary import summary as summary_of
from vc._model.relationships import prepared, relate

# Mrode's example 2.1, in which animals 5 and 6 have an inbreeding of 1/8.
ROWS = [(3, 1, 2), (4, 1, 0), (5, 4, 3), (6, 5, 2)]
INBREEDING = {1: 0, 2: 0, 3: 0, 4: 0, 5: 0.125, 6: 0.125}
NO_SELFING = np.empty(0, np.int32)


def coefficients(pedigree):
    return dict(zip(pedigree.animals.tolist(), pedigree.inbreeding.tolist(), strict=True))


def table(*columns):
    return dict(zip(("animal", "sire", "dam"), columns, strict=True))


@pytest.mark.parametrize("seed", range(12))
def test_inbreeding_and_the_inverse_match_the_tabular_method(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(5, 600))
    parents = random_parents(rng, n, window=[6, 30, 400][seed % 3], unknown=[0.02, 0.2][seed % 2])
    names = np.append(rng.permutation(n) * [1, 10**14][seed % 2] + 1, 0)
    rows = np.column_stack([names[:n], names[rng.permuted(parents, axis=1)]])[rng.permutation(n)]
    pedigree = vc.Pedigree(rows)
    where = {name: at for at, name in enumerate(names.tolist())}
    order = [where[name] for name in pedigree.animals.tolist()]
    a = tabular(parents)[np.ix_(order, order)]
    np.testing.assert_allclose(pedigree.inbreeding, a.diagonal() - 1, atol=1e-14)
    np.testing.assert_allclose(pedigree.inverse() @ a, np.eye(n), atol=1e-9)


def test_generations_with_many_sires_match_the_tabular_method():
    rng = np.random.default_rng(0)
    born = np.arange(2400)[:, None] // 600
    parents = np.where(born > 0, (born - 1) * 600 + rng.integers(0, 600, (2400, 2)), -1)
    expected = tabular(parents).diagonal() - 1
    assert np.count_nonzero(expected) > 10
    np.testing.assert_allclose(vc.Pedigree(as_table(parents)).inbreeding, expected, atol=1e-15)


def test_threads_and_the_order_of_the_parents_change_no_bit():
    parents = random_parents(np.random.default_rng(1), 20_000, window=4000, unknown=0.1)
    one = vc.Pedigree(as_table(parents), threads=1)
    assert one.inbreeding.any()
    assert np.array_equal(one.inbreeding, vc.Pedigree(as_table(parents), threads=3).inbreeding)
    np.testing.assert_allclose(one.inbreeding, vc.Pedigree(as_table(parents[:, ::-1])).inbreeding, atol=1e-15)


def test_selfing_halves_what_is_left_until_there_is_no_inverse():
    line = np.arange(1, 61)
    pedigree = vc.Pedigree(table(line, line - 1, line - 1))
    np.testing.assert_allclose(pedigree.inbreeding, 1 - 0.5 ** np.arange(60))
    assert any("selfing" in note for note in pedigree.notes)
    assert any("both a sire and a dam" in note for note in pedigree.notes)
    with pytest.raises(vc.VCError, match="completely inbred"):
        pedigree.inverse()


def test_a_very_long_line_given_youngest_first():
    animal = np.arange(1, 200_001)
    pedigree = vc.Pedigree(table(animal, animal + 1, 0 * animal))
    assert pedigree.animals[0] == 200_001
    assert pedigree.to_frame()["generation"].max() == 200_000


def test_progress_is_reported_and_can_stop_the_work():
    parents = random_parents(np.random.default_rng(1), 500).astype(np.int32)
    seen = []
    _core.inbreeding(parents, NO_SELFING, seen.append, 1)
    assert seen == sorted(seen) and seen[0] == 0 and 0.9 < seen[-1] < 1

    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        _core.inbreeding(parents, NO_SELFING, interrupt, 2)


def test_the_kernel_refuses_parents_out_of_place():
    with pytest.raises(vc.VCError):
        _core.order_pedigree(np.array([[1, -1]], np.int32))
    with pytest.raises(vc.VCError):
        _core.inbreeding(np.array([[1, -1], [-1, -1]], np.int32), NO_SELFING, None, 1)


GAPS = table([3, 4, 5, 6], [1, 1, 4, 5], [2, None, 3, 2])


@pytest.mark.parametrize(
    "given",
    [
        ROWS,
        np.array(ROWS, float),
        np.array(ROWS, np.uint8),
        GAPS,
        pd.DataFrame(GAPS),
        pd.DataFrame(GAPS, dtype="Int64"),
        pd.DataFrame(GAPS).astype("category"),
        pd.DataFrame(ROWS),
        pl.DataFrame(GAPS),
        pl.DataFrame(GAPS).lazy(),
        pa.table(GAPS),
        table([3, 4, 5, 6], ["1", "1.0", " 4", "5"], [2.0, ".", "3", 2]),
        table([3, 4, 5, 6], [1, 1, 4, 5], np.ma.masked_equal([2, 9, 3, 2], 9)),
        {"Dam": GAPS["dam"], "sex": list("FMFM"), "ID": GAPS["animal"], "sire_id": GAPS["sire"]},
        pd.DataFrame(GAPS).set_index("animal"),
        pd.DataFrame(GAPS).set_index("animal").assign(weight=7.5),
        pa.table(GAPS | {"born": [2001] * 4}).select([1, 2, 3, 0]).to_reader(),
        [*ROWS[::-1], (3, 2, 1), (1, 0, 0), (0, 0, 0), (6, 5, 2)],
        table([3, 4, 5, 6], [1, 1, 4, 5], [2, -999, 3, 2]),
        table([3, 4, 5, 6], [1, 1, 4, 5], [2, "unknown", 3, 2]),
    ],
)
def test_tables_as_people_keep_them(given):
    assert coefficients(vc.Pedigree(given)) == INBREEDING


@pytest.mark.parametrize(
    "text",
    [
        "3 1 2\n4 1 0\n5 4 3\n6 5 2\n",
        "id,sire,dam\n3,1,2\n4,1,NA\n5,4,3\n6,5,2",
        "Tier;Elter A;Elter B;Jahr\n6;5;2;2004\n3;1;2;2001\n4;1;;2001\n5;4;3;2003\n",
        "a\tb\tc\n3\t1.0\t2.0\n4\t1.0\t*\n5\t4.0\t3.0\n6\t5.0\t2.0\n",
        '"","id","dam","sire"\n"1",3,2,1\n"2",4,NA,1\n"3",5,3,4\n"4",6,2,5\n',
        ",x,y,z\n0,3,1,2\n1,4,1,.\n2,5,4,3\n3,6,5,2\n",
        "animal,sex,sire,dam\n3,F,1,2\n4,M,1,0\n5,M,4,3\n6,F,5,2\n",
        "Calf,Parents,\nid,sire,dam\n3,1,2\n4,1,0\n5,4,3\n6,5,2\n",
        "\uff13,1,2\n4,1.0E+00,0\n5,4,3\n6,5,2\n",
        "sire,dam,x\n1,2,3\n1,0,4\n4,3,5\n5,2,6\n",
        "herd,x,sire,dam\n7,3,1,2\n7,4,1,0\n8,5,4,3\n8,6,5,2\n",
        "lamb,kg,ram,ewe\n3,31,1,2\n4,30,1,0\n5,29,4,3\n6,35,5,2\n",
        "ewe,sire,dam\n3,1,2\n4,1,0\n5,4,3\n6,5,2\n",
        "name,reg,sire,dam\nAl,1,0,0\nBo,2,0,0\nCy,3,1,2\nDi,4,1,0\nEd,5,4,3\nFay,6,5,2\n",
        "animal,sire,dam\n3,1,2\n4,1,0\nanimal,sire,dam\n5,4,3\n6,5,2\n",
    ],
)
def test_files_as_people_keep_them(text, tmp_path):
    (tmp_path / "ped").write_text(text, encoding="utf-8")
    assert coefficients(vc.Pedigree(tmp_path / "ped")) == INBREEDING


@pytest.mark.parametrize("header", ["", "animal,sire,dam\n", "Tier,Vater,Mutter\n", "name,parent1,parent2\n"])
@pytest.mark.parametrize(
    "spell", ["DE{:04}".format, "{:05}".format, " abcdef".__getitem__, lambda k: 10**17 + k]
)
def test_text_and_long_identifiers_with_or_without_a_header(header, spell, tmp_path):
    lines = [",".join(str(spell(k)) if k else "0" for k in row) for row in ROWS]
    (tmp_path / "ped.csv").write_text(header + "\n".join(lines))
    assert coefficients(vc.Pedigree(tmp_path / "ped.csv")) == {spell(k): f for k, f in INBREEDING.items()}


def test_a_first_row_that_could_be_either_is_kept_with_a_note(tmp_path):
    (tmp_path / "ped.csv").write_text("Bella,Max,Daisy\nRosie,Duke,Molly\n")
    pedigree = vc.Pedigree(tmp_path / "ped.csv")
    assert len(pedigree) == 6 and "If it is a header" in pedigree.notes[0]


def test_a_year_in_a_parents_place_is_pointed_out(tmp_path):
    (tmp_path / "ped").write_text("1 2001 0 0\n2 2001 0 0\n3 2003 1 2\n")
    assert "those of 'column 4' have" in vc.Pedigree(tmp_path / "ped").notes[0]
    named = vc.Pedigree(vc.File(tmp_path / "ped", names=["animal", "year", "sire", "dam"]))
    assert named.to_frame().row(2)[:3] == (3, 1, 2)


def test_parquet_and_several_files(tmp_path):
    pl.DataFrame(GAPS)[:2].write_parquet(tmp_path / "a.parquet")
    (tmp_path / "b.csv").write_text("5,4,3\n6,5,2\n")
    assert coefficients(vc.Pedigree([tmp_path / "a.parquet", tmp_path / "b.csv"])) == INBREEDING


def test_leading_zeros_count_only_where_they_tell_animals_apart():
    lost = vc.Pedigree(table(["03", "04", "05", "06"], [1, 1, 4, 5], ["02", "00", "03", "2"]))
    assert sorted(lost.inbreeding) == sorted(INBREEDING.values()) and "05" in lost.animals
    apart = vc.Pedigree(table(["7", "007", "8"], [0, 0, "7"], [0, 0, "007"]))
    assert coefficients(apart) == {"007": 0, "7": 0, "8": 0}
    assert "different animals" in apart.notes[0]


@pytest.mark.parametrize("mark", ", .'")
def test_thousands_separators_are_kept_and_match_the_bare_number(mark):
    given = table([f"1{mark}001", f"1{mark}002"], [0, 1001], [0, 0])
    assert vc.Pedigree(given).to_frame().row(1)[:2] == (f"1{mark}002", f"1{mark}001")
    assert relate(
        Related("ped"), prepared(Sources(given), 1, None), {"cow": np.array([1002, 1001])}, 1, None
    )[1][0].tolist() == [1, 0]


def test_rs_way_of_writing_a_round_number():
    assert vc.Pedigree(table([100_000, 7], ["0", "1e+05"], [0, 0])).animals.tolist() == [100_000, 7]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (
            [(1, 2, 0), (2, 3, 0), (3, 9, 1), (4, 1, 0)],
            "loop: 1, in row 1 .* parent 2, .* parent 3, .* parent 1",
        ),
        ([("a", "b", 0), ("b", "c", "b")], "'b' is its own parent, in row 2"),
        (
            [(3, 1, 2), (4, 1, 2), (3, 1, 0)],
            "3 has two sets of parents: 1 and 2 in row 1 .* 1 and unknown in row 3",
        ),
        ([(3, 1, 2), (None, 1, 2)], "no animal in row 2"),
        ([(0, None, None), (1, None, None), (2, 0, 1)], "animal 0 in row 1"),
        (
            pd.DataFrame(table([10**17 + 1, 10**17 + 2], [None, 10**17 + 1], [0, 0])),
            "'sire' .* lost its last",
        ),
        (table([1, 2], np.array([0, 2**24 + 1], np.float32), [0, 0]), "lost its last digits"),
        (table(["1.23457E+17"], [0], [0]), "lost its last digits"),
        (table(["1.23E+03"], [0], [0]), "lost its last digits"),
        (table([1, 2], [0, "#REF!"], [0, 0]), "'#REF!', a spreadsheet's error"),
        (table([], [], []), "no animals"),
        (table([1, 2], [0], [0, 0]), "differ in length"),
        ({"animal": [1], "sire": [0]}, "only 2 columns"),
        ({"animal": [1], "sex": ["F"], "x": [0]}, "'sex' stands where a parent should"),
        (table([1], [np.datetime64("2020-01-01")], [0]), "cannot be an identifier"),
        ({"a": [1, 2], "b": ["F", "M"], "c": [0, 0], "d": [0, 1]}, "'b' stands where a parent should"),
        ({"a": [3], "b": [4], "sire": [1], "dam": [2]}, "which column is the animal"),
        ({"3": [4], "1": [1], "2": [0]}, "header=None"),
        ({"B003": ["B004"], "B001": ["B001"], "B002": [None]}, "header=None"),
        (np.arange(3), "shape"),
        (7, "is a int"),
    ],
)
def test_faults_name_the_animals(given, message):
    with pytest.raises(vc.VCError, match=message):
        vc.Pedigree(given)


def test_a_fault_in_a_file_names_its_line(tmp_path):
    (tmp_path / "ped.csv").write_text("id,sire,dam\n3,1,2\n\n3,1,4\n")
    with pytest.raises(vc.VCError, match=r"line 2.*line 4"):
        vc.Pedigree(tmp_path / "ped.csv")


def test_the_summary_the_frame_and_a_pickle():
    pedigree = vc.Pedigree(ROWS)
    summary = summary_of(lineage_of(pedigree, 1, None))
    assert [summary[key] for key in ("founders", "one_parent_known", "parents", "depth")] == [2, 1, 5, 3]
    assert summary["complete_generations"] == pytest.approx((1 + 0.5 + 1.75 + 1.875) / 6)
    assert pedigree.to_frame().row(3) == (4, 1, None, 1, 0.0)
    for copy in (
        pickle.loads(pickle.dumps(pedigree)),
        vc.Pedigree(pedigree.to_frame()),
        vc.Pedigree(pedigree),
    ):
        assert coefficients(copy) == INBREEDING
        assert (copy.inverse() != pedigree.inverse()).nnz == 0
    assert "<b>" not in vc.Pedigree([("<b>", "x", "x")])._repr_html_()


@pytest.mark.parametrize("recorded", [[6, 3], [6.0, 3.0], ["6", "3"], ["6.0", "003"]])
@pytest.mark.parametrize("stored", [int, str])
def test_records_match_whatever_their_type(recorded, stored):
    pedigree = table(*([stored(k) for k in column] for column in zip(*ROWS, strict=True)))
    related, places = relate(
        Related("ped"), prepared(Sources(pedigree), 1, None), {"cow": np.array(recorded)}, 1, None
    )
    assert related.labels[places[0]].tolist() == [stored(6), stored(3)]
    assert related.diagonal.tolist() == [1, 1, 1, 1, 1.125, 1.125]
    assert related.mendelian.tolist() == [1, 1, 0.5, 0.75, 0.5, 0.46875]


def test_recorded_animals_that_the_pedigree_lacks_are_founders():
    labels = {"calf": np.array(["5", "6", "x"], object), "dam": np.array([0, 2, 3, 9])}
    related, places = relate(Related("ped"), prepared(Sources(ROWS), 1, None), labels, 1, None)
    assert related.labels.tolist() == ["1", "2", "3", "4", "5", "6", "9", "x"]
    assert [each.tolist() for each in places] == [[4, 5, 7], [-1, 1, 2, 6]]
    assert related.parents[6:].tolist() == [[-1, -1]] * 2 and related.mendelian[6:].tolist() == [1, 1]
    assert sum("lacks 1 of the" in note for note in related.notes) == 2


def test_if_most_are_lacking_both_sides_are_shown():
    with pytest.raises(vc.VCError, match=r"only 1 of the 3 .* lacks 'C5' and 'C6', and its own are 1, 2"):
        relate(
            Related("ped"),
            prepared(Sources(ROWS), 1, None),
            {"cow": np.array(["4", "C5", "C6"], object)},
            1,
            None,
        )
    with pytest.raises(vc.VCError, match=r"ped\(cow\)' needs a pedigree"):
        vc.fit("y ~ (1|ped(cow))", {"cow": [1, 2], "y": [1.0, 2.0]})


def test_codes_for_unknown_second_spellings_and_totals_are_pointed_out():
    related, places = relate(
        Related("ped"),
        prepared(Sources(ROWS), 1, None),
        {"dam": np.array(["-999", "03", "3"], object)},
        1,
        None,
    )
    assert places[0].tolist() == [-1, 2, 2]
    assert "-999" in related.notes[-2] and "'03' and '3' in 'dam' are one animal" in related.notes[-1]
    assert "sums up" in vc.Pedigree([*ROWS, ("Total", None, None)]).notes[-1]


def test_the_animals_that_a_note_names_do_not_depend_on_the_order_of_the_records():
    rng = np.random.default_rng(0)
    known = [f"K{k}" for k in range(12)]
    cow = np.array([*known, "Z9", "B2", "M5", "A1", "-9", "-1"] * 2, object)
    y, pedigree = rng.standard_normal(len(cow)), table(known, ["0"] * 12, ["0"] * 12)
    for order in (slice(None), slice(None, None, -1)):
        notes = " ".join(
            vc.fit("y ~ (1|ped(cow))", {"cow": cow[order], "y": y[order]}, pedigree=pedigree).notes
        )
        assert "'A1', 'B2', 'M5' and 1 more" in notes and "Read '-1' and '-9' in" in notes
