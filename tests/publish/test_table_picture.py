"""The picture that a table's item writes, for a notebook to show before it has been run."""

import io

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from qcore.publish import Item, _table_picture, style

TABLE = pd.DataFrame({"$n$": [5, 10], "Delay": ["3.40 ± 0.02", "6.91 ± 0.04"]})


def pixels(rows):
    return plt.imread(io.BytesIO(_table_picture.as_png(rows)))


@pytest.fixture
def written(tmp_path):
    def write(*steps):
        cell = f"scale = 'standard'\nseed = 1\nout_dir = {str(tmp_path)!r}"
        exec(cell, namespace := {"In": [cell]})
        item = Item("toy/table1", namespace)
        for step in steps:
            step(item)
        item.finish()
        return (tmp_path / "table1.png").read_bytes()

    return write


def table(item):
    item.table(TABLE, "Made up.")


def figure(item):
    item.figure(style.panels()[0], "Empty.")


def test_the_picture_repeats_byte_for_byte_whatever_the_readers_style(written):
    first = written(table)
    with plt.style.context(["dark_background", {"font.size": 20, "savefig.bbox": "tight"}]):
        assert written(table) == first
    assert written(lambda item: item.table(TABLE.replace(5, 6), "Made up.")) != first


def test_an_item_with_a_figure_too_keeps_the_figures_picture(written):
    assert written(table, figure) == written(figure, table) == written(figure) != written(table)


@pytest.mark.parametrize(
    "cell", ["word " * 40, "two\nlines", r"$\begin{smallmatrix}1\end{smallmatrix}$", "東京", r"\$5"]
)
def test_any_cell_is_drawn_and_nothing_is_cut_off(cell):
    picture = pixels([["Name", cell], [cell, "1"]])
    assert picture.min() < 0.3
    assert all(edge.min() == 1 for edge in (picture[[0, -1]], picture[:, [0, -1]]))


def test_a_very_long_table_is_cut_short():
    assert len(pixels([["k"]] * 100)) == len(pixels([["k"]] * 5000))
