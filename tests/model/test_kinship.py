import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import vc
from vc._model.relationships import relate

K = np.array([[1, 0.5, 0], [0.5, 1.25, 0.25], [0, 0.25, 1]])


def matrix(kinship):
    return kinship._root @ kinship._root.T


def genomic(levels, markers):
    z = np.random.default_rng(0).binomial(2, 0.3, (levels, markers)).astype(float)
    z -= z.mean(axis=0)
    return z @ z.T / (0.42 * markers)


@pytest.mark.parametrize(
    "form", [np.array, np.ndarray.tolist, pd.DataFrame, sparse.csr_matrix, sparse.coo_array]
)
def test_a_matrix_or_its_inverse_in_any_form(form):
    np.testing.assert_allclose(matrix(vc.Kinship(range(3), form(K))), K, atol=1e-15)
    inverse = pickle.loads(pickle.dumps(vc.Kinship(list("abc"), form(K), inverse=True)))
    assert np.array_equal(inverse._inverse.toarray(), K) and "its inverse" in repr(inverse)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize(("markers", "rank"), [(15, 15), (500, 59)])
def test_a_singular_matrix_has_a_root_of_full_rank(markers, rank, scale):
    k = genomic(60, markers) * scale
    kinship = pickle.loads(pickle.dumps(vc.Kinship(range(60), k)))
    assert kinship._root.shape == (60, rank) and f"rank {rank}" in kinship.notes[0]
    np.testing.assert_allclose(matrix(kinship), k, atol=1e-12 * scale)


@pytest.mark.parametrize("rounded", [lambda k: k.round(4), lambda k: k.astype(np.float32)])
def test_rounding_is_forgiven_with_a_note(rounded):
    k = genomic(60, 15)
    kinship = vc.Kinship(range(60), rounded(k))
    assert "as rounding" in kinship.notes[0]
    np.testing.assert_allclose(matrix(kinship), k, atol=3e-4)


@pytest.mark.parametrize(
    ("labels", "given", "inverse", "message"),
    [
        ("abc", K, False, "must be a sequence"),
        (K, [1, 2, 3], False, "labels first"),
        ([1, 2], K, False, "shape"),
        ([1, "1", 2], K, False, "repeat 1"),
        ([1, None, 2], K, False, "missing"),
        ([1, 2, 3], np.tril(K), False, "not symmetric: it has 0 for 1 and 2, but 0.5"),
        ([1, 2, 3], sparse.tril(K), True, "not symmetric"),
        ([1, 2], [[1, np.nan], [np.nan, 1]], False, "nan for 1 and 2"),
        ([1, 2], [["a", "b"], ["c", "d"]], False, "only numbers"),
        ([1, 2], [[1, 1.01], [1.01, 1]], False, "not positive semi-definite"),
        ([1, 2], [[0, 1], [1, 0]], False, "not positive semi-definite"),
        ([1, 2], [[1, 0], [0, -1]], False, "not positive semi-definite"),
        ([1, 2], [[0, 0], [0, 0]], False, "all zeros"),
        ([1, 2], [[1, 1], [1, 1]], True, "not positive definite"),
        (range(15_001), sparse.eye_array(15_001), False, "limit is 15,000"),
    ],
)
def test_faults(labels, given, inverse, message):
    with pytest.raises(vc.VCError, match=message):
        vc.Kinship(labels, given, inverse=inverse)


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c\na,1,0.5,0\nb,0.5,1.25,0.25\nc,0,0.25,1\n",
        "line;c;a;b\na;0;1;0,5\nb;0,25;0,5;1,25\nc;1;0;0,25\n",
        '"a" "b" "c"\n"a" 1 0.5 0\n"b" 0.5 1.25 0.25\n"c" 0 0.25 1\n',
        "a,b,c\n1,0.5,0\n0.5,1.25,0.25\n0,0.25,1\n",
        "a 1 0.5 0\nb 0.5 1.25 0.25\nc 0 0.25 1\n",
        "a a 1\nb a 0.5\nb b 1.25\nc b 0.25\nc c 1\n",
        "row,column,value\na,a,1\nb,a,0.5\na,b,0.5\nb,b,1.25\nb,c,0.25\nc,c,1\n",
    ],
)
def test_files(text, tmp_path):
    (tmp_path / "k").write_text(text)
    kinship = vc.Kinship.read(tmp_path / "k")
    assert kinship.labels.tolist() == ["a", "b", "c"]
    np.testing.assert_allclose(matrix(kinship), K, atol=1e-15)


@pytest.mark.parametrize(
    "text", ["1 1 1\n2 1 0.5\n2 2 1\n", "i j k\n1 1 1\n2 1 0.5\n2 2 1\n", ",1,2\n1,1,.5\n2,.5,1"]
)
def test_the_smallest_files_could_be_of_either_form(text, tmp_path):
    (tmp_path / "k").write_text(text)
    np.testing.assert_allclose(matrix(vc.Kinship.read(tmp_path / "k")), [[1, 0.5], [0.5, 1]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a a 1\nb a 0.5\na b 0.4\nb b 1\nc c 1\n", "line 3.* not symmetric.* line 2"),
        ("a a 1\nb a 0.5\nc c 1\nd d 1\ne e 1\n", "no diagonal entry for 'b'"),
        (",a,b,c\na,1,0,0\nb,0,1,0\nd,0,0,1\n", "include 'd'"),
        (",a,b,c\na,1,,\nb,0,1,\nc,0,0,1\n", "line 2.* missing"),
        ("1 .5 0 0\n.5 1 0 0\n0 0 1 0\n0 0 0 1\n", "no labels"),
    ],
)
def test_faults_in_files(text, message, tmp_path):
    (tmp_path / "k").write_text(text)
    with pytest.raises(vc.VCError, match=message):
        vc.Kinship.read(tmp_path / "k")


def test_records_are_matched_and_zero_is_a_label():
    kinship = vc.Kinship([2, 0, 1], K)
    related = relate("kin", kinship, {"line": np.array(["0", "2"], object)}, 1, None)
    assert related.places[0].tolist() == [1, 0]
    np.testing.assert_allclose(related.diagonal, K.diagonal())
    with pytest.raises(vc.VCError, match="lacks 1 of the 2 levels of 'line': 5"):
        relate("kin", kinship, {"line": np.array([0, 5])}, 1, None)


def test_a_labelled_frame_is_matched_by_its_labels():
    k = np.array([[2, 1, 0], [1, 3, 0.5], [0, 0.5, 4]])
    frame = pd.DataFrame(k, list("abc"), list("abc"))
    for given in (frame, frame[list("bca")], frame.reset_index(drop=True), pl.from_pandas(frame)):
        root = vc.Kinship(list("cba"), given)._root
        np.testing.assert_allclose(root @ root.T, k[::-1, ::-1], atol=1e-14)
    root = vc.Kinship([2, 1, 0], pd.DataFrame(k))._root
    np.testing.assert_allclose(root @ root.T, k, atol=1e-14)


def test_a_matrix_of_several_bands():
    markers = np.random.default_rng(0).standard_normal((600, 400))
    k = markers @ markers.T
    root = vc.Kinship(range(600), k)._root
    assert root.shape == (600, 400)
    np.testing.assert_allclose(root @ root.T, k, atol=1e-9)
    k[590, 300] += 1
    with pytest.raises(vc.VCError, match=r"not symmetric.* 300 and 590"):
        vc.Kinship(range(600), k)
