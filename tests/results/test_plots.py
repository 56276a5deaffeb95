"""The pictures show the numbers that they were given."""

import sys

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from vc import VCError
from vc._results import plots as _plots

# Matplotlib cannot draw this as mathematics.
ODD = r"_$\frac{$"

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_components_stand_on_their_intervals(tmp_path):
    panel = _plots.Panel(ODD, [ODD, "b", "c"], [2.0, -1.0, 4.0], [[1, 3], [0, 0.5], [3, np.inf]])
    figure = _plots.components_figure([panel, panel], ODD, 0.9)
    _plots.save(figure, tmp_path / "a.svg")
    axes = figure.axes[0]
    dots = [xy for line in axes.lines if line.get_marker() == "o" for xy in line.get_xydata().tolist()]
    assert sorted(dots) == [[-1, 1], [2, 0], [4, 2]]
    ends = [segment[:, 0] for segment in axes.collections[0].get_segments()]
    assert_allclose(ends, [[1, 3], [0, 0.5], [3, axes.get_xlim()[1]]])
    assert [label.get_text() for label in axes.get_yticklabels()] == panel.names
    assert "90%" in figure.get_supxlabel()


def test_budget_curves_are_drawn_in_order(tmp_path):
    before = matplotlib.rcParams.copy()
    figure = _plots.budget_figure([20, 10, 40], {"best": [2, 3, 1], ODD: [2.5, np.nan, 1]}, ODD)
    _plots.save(figure, tmp_path / "a.png")
    axes = figure.axes[0]
    assert_array_equal(axes.lines[0].get_xydata(), [[10, 3], [20, 2], [40, 1]])
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["best", ODD]
    assert matplotlib.rcParams.copy() == before


def test_a_small_table_shows_each_count(tmp_path):
    labels = [ODD, "b", "unused"], ["x", ODD]
    figure = _plots.pattern_figure([0, 0, 1, 1], [1, 1, 0, 1], [2, 3, 4, 0], names=(ODD, ODD), labels=labels)
    _plots.save(figure, tmp_path / "a.png")
    axes = figure.axes[0]
    assert {text.get_position(): text.get_text() for text in axes.texts} == {(1, 0): "5", (0, 1): "4"}
    assert axes.get_title() == "9 records in 2 of 6 cells (33.3%)\nin 2 disconnected sets"


def test_a_large_table_is_sorted_into_its_blocks(tmp_path):
    shuffle = np.random.default_rng(0).permutation(600)
    rows, columns = np.indices((600, 600)).reshape(2, -1)
    filled = (rows < 400) == (columns < 400)
    figure = _plots.pattern_figure(
        shuffle[rows[filled]], shuffle[::-1][columns[filled]], np.ones(filled.sum())
    )
    _plots.save(figure, tmp_path / "a.png")
    first = np.arange(150) < 100
    assert_array_equal(figure.axes[0].images[0].get_array().filled(0), 100 * np.equal.outer(first, first))


def test_a_short_axis_keeps_its_labels_when_sorted(tmp_path):
    figure = _plots.pattern_figure(
        [*range(50), 0], [1] * 50 + [0], [1] * 51, labels=(range(50), [ODD, "full"])
    )
    _plots.save(figure, tmp_path / "a.png")
    labels = {label.get_position()[0]: label.get_text() for label in figure.axes[0].get_xticklabels()}
    assert labels == {1: "full", 2: ODD}


def test_one_factor_shows_its_sizes():
    few = _plots.pattern_figure([0, 1, 0], [0, 0, 0], [1, 5, 2]).axes[0]
    assert [bar.get_height() for bar in few.patches] == [3, 5]
    many = _plots.pattern_figure(range(100), [0] * 100, [1, 1, 1, 7] * 25).axes[0]
    sizes, edges, _ = many.patches[0].get_data()
    assert (sizes.tolist(), np.diff(edges).tolist()) == ([7, 1], [25, 75])


def test_letters_that_the_font_lacks_give_one_warning(tmp_path):
    with pytest.warns(UserWarning, match="font lacks") as caught:
        _plots.save(_plots.budget_figure([1], {"甲乙丙": [1]}, "牛"), tmp_path / "a.png")
    assert len(caught) == 1


def test_errors(monkeypatch):
    with pytest.raises(VCError, match="no filled cells"):
        _plots.pattern_figure([0], [0], [0])
    with pytest.raises(VCError, match="no picture format"):
        _plots.check("picture")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(VCError, match="pip install matplotlib"):
        _plots.check("picture.png")
