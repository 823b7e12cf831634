"""What pdfLaTeX prints of the snippets, and of tables with made-up numbers, in a plain article."""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import nbformat
import pandas as pd
import pytest

from qcore.gallery._items import Finished
from qcore.publish import Item, _table_latex, style

pytestmark = pytest.mark.skipif(
    not all(map(shutil.which, ["pdflatex", "bibtex", "pdftohtml", "pdftotext"])),
    reason="needs LaTeX and poppler",
)
ROOT = Path(__file__).parents[2]
PREAMBLE = r"\documentclass{article}\usepackage{graphicx,booktabs,amsmath,amssymb}"


class Printed(NamedTuple):
    faults: list[str]  # what LaTeX says does not fit, or is undefined
    sizes: dict[
        float, str
    ]  # each size of type, to a third of a point, with the page on which it is first used
    text: str


def call(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-3000:]
    return done.stdout


def typeset(body, folder, cites=False):
    if cites:
        body += r"\clearpage\bibliographystyle{plain}\bibliography{references}"
    (folder / "all.tex").write_text(
        rf"{PREAMBLE}\begin{{document}}{body}\end{{document}}", encoding="utf-8"
    )
    latex = "pdflatex", "-halt-on-error", "-interaction=nonstopmode"
    if cites:
        for command in (*latex, "-draftmode"), ("bibtex",), (*latex, "-draftmode"):
            call(*command, "all", cwd=folder)
    log = call(*latex, "all", cwd=folder)
    faults = re.findall(r"Overfull .*|Float too large.*", log)
    faults += re.findall(r"Citation .*", log) if cites else []
    xml = call("pdftohtml", "-xml", "-i", "-stdout", "-zoom", "3", "all.pdf", cwd=folder)
    sizes = {}
    for number, page in enumerate(xml.split("<page ")[1:], 1):
        for size in re.findall(r'<fontspec id="\d+" size="(\d+)"', page):
            sizes.setdefault(int(size) / 3, f"page {number}")
    return Printed(faults, sizes, call("pdftotext", "-layout", "all.pdf", "-", cwd=folder))


def assert_fits(printed):
    assert printed.faults == []
    assert {size: page for size, page in printed.sizes.items() if size < 7} == {}


@pytest.mark.parametrize(
    "path",
    [path.relative_to(ROOT).as_posix() for path in sorted(ROOT.glob("figures/**/snippets.tex"))],
)
def test_all_snippets_compile_and_fit_with_no_type_under_seven_points(path, tmp_path):
    for name in "figures", "references.bib":
        (tmp_path / name).symlink_to(ROOT / name)
    assert not re.search(r"resizebox|scalebox|adjustbox|\[width", (ROOT / path).read_text("utf-8"))
    assert_fits(typeset(rf"\input{{{path}}}", tmp_path, cites=True))


def test_the_measure_sees_shrunken_and_turned_type_and_what_does_not_fit(tmp_path):
    printed = typeset(
        r"\scalebox{0.68}{a} \rotatebox{90}{\scalebox{0.4}{b}} $c_d$\par\noindent\rule{346pt}{1pt}"
        r"\begin{table}\rule{1pt}{551pt}\end{table}",
        tmp_path,
    )
    assert sorted(printed.sizes) == pytest.approx([4, 6.8, 7, 10], abs=0.17)
    assert sorted(size >= 7 for size in printed.sizes) == [False, False, True, True]
    assert {fault.split()[0] for fault in printed.faults} == {"Overfull", "Float"}


@pytest.fixture
def snippet(tmp_path, monkeypatch):
    """The snippet of a reader's own item, whose `table` or `figure` gets these arguments."""

    def snippet(kind, *arguments):
        monkeypatch.chdir(tmp_path)
        Path("notebooks/toy").mkdir(parents=True, exist_ok=True)
        nbformat.write(nbformat.v4.new_notebook(), "notebooks/toy/extra_own.ipynb")
        cell = "scale = 'standard'\nseed = 1\nout_dir = 'toy'"
        exec(cell, namespace := {"In": [cell]})
        item = Item("toy/extra_own", namespace)
        getattr(item, kind)(*arguments)
        item.finish()
        return Finished(Path("toy/extra_own.json")).snippet()

    return snippet


def grid(rows, columns, heading="Policy"):
    """Groups of three rows under two key columns. No two cells have the same value."""
    return [["Classes", " ", *(f"{heading} {column}" for column in range(columns))]] + [
        ["" if row % 3 else str(row), ("first", "second", "third")[row % 3]]
        + [f"{row + 10}.{column:02} ± 0.4" for column in range(columns)]
        for row in range(rows)
    ]


def values(text):
    return sorted(re.findall(r"\d\d+\.\d\d", text))


def in_float(rows, form=r"\centering %s\caption{Made up.}"):
    return rf"\begin{{table}}{form % _table_latex.as_latex(rows, 'Made up.')}\end{{table}}"


def test_a_wide_and_long_table_under_a_long_caption_prints_each_number_by_its_keys(
    snippet, tmp_path
):
    head, *body = grid(27, 10)
    printed = typeset(
        snippet("table", pd.DataFrame(body, columns=head), "Made up. " * 90), tmp_path
    )
    assert_fits(printed)
    assert values(printed.text) == values(str(body))
    assert printed.text.count("Table continued") == 1
    for line in filter(values, printed.text.splitlines()):
        row = int(float(values(line)[0])) - 10
        assert " ".join(line.split()).startswith(" ".join(body[row][:2]).strip())


TABLES = {
    "long": grid(150, 2),
    "wide": grid(3, 40),
    "long headings": grid(6, 6, "The mean number of jobs that wait under policy"),
    "scripts": grid(3, 7, r"$\bar r_s' + e^{x_i} + \frac{a^2}{b}$ φ₁"),
    "long words": [["W" * 100, "Why"], ["m" * 100, "so many words " * 30], ["a_b & \\$5", "10.00"]],
    "one column": [["Only"], ["word " * 60]],
    "one long group": [["Kind", "Value"], *(["same", f"{n}.00"] for n in range(10, 100))],
    "intervals that stack": grid(6, 7, "P"),
    "no rows": [["Name", "Value"]],
}


@pytest.mark.parametrize("name", TABLES)
def test_any_table_fits_in_a_readers_own_float_and_loses_no_number(name, tmp_path):
    printed = typeset(in_float(TABLES[name]), tmp_path)
    assert_fits(printed)
    assert values(printed.text) == values(str(TABLES[name]))


def test_a_table_of_two_pages_can_be_read_into_any_usual_place(tmp_path):
    rows = grid(27, 10)
    latex = _table_latex.as_latex(rows)
    places = [
        in_float(rows, r"\caption{Above.}\begin{center}%s\end{center}"),
        in_float(rows, r"\begin{center}\resizebox{\linewidth}{!}{%s}\end{center}"),
        in_float(rows, r"\centering\resizebox{\linewidth}{!}{%s}\caption{Shrunk.}"),
        rf"\begin{{table*}}\centering {latex}\end{{table*}}",
        rf"\begin{{center}}{latex}\end{{center}}",
    ]
    printed = typeset(r"\clearpage".join(places), tmp_path)
    assert printed.faults == []
    assert values(printed.text) == values(str(rows) * len(places))


def test_a_small_table_stays_one_plain_tabular():
    assert _table_latex.as_latex([["$n$", "a|b"], ["-5", "1%"]]).splitlines()[1:-1] == [
        r"{\begin{tabular}{@{}rr@{}}",
        r"\toprule",
        r"$n$ & a$|$b \\",
        r"\midrule",
        r"$-$5 & 1\% \\",
        r"\bottomrule",
        r"\end{tabular}}%",
    ]


def test_a_figure_prints_at_its_own_size_with_no_type_under_seven_points(snippet, tmp_path):
    figure, (left, right) = style.panels(1, 2)
    left.loglog([1e-6, 1], [1, 1e9], label="$r_s$")
    left.legend(fontsize=5)
    right.set_ylabel(r"$\frac{a}{b}$", fontsize=6)
    right.plot([0, 1e-9])
    right.text(0, 0, "small", fontsize=4)
    printed = typeset(snippet("figure", figure, r"Made up, with $e^{x_i}$."), tmp_path)
    assert_fits(printed)
    assert "small" in printed.text


def test_a_wider_figure_is_fitted_to_the_line_whatever_its_resolution(snippet, tmp_path):
    with plt.style.context("default"):
        latex = snippet("figure", plt.figure(figsize=(7, 2)), "Empty.")
    assert r"[width=\linewidth]" in latex
    assert typeset(latex, tmp_path).faults == []


def test_qcore_cite_prints_verdicts_and_a_snippet_from_any_folder(root, tmp_path):
    def cite(file):
        command = sys.executable, "-m", "qcore", "cite", file
        return subprocess.run(command, cwd=root / "figures", capture_output=True, text=True)

    printed = cite("mitzenmacher/table1_delay.csv").stdout
    assert printed.startswith("% ")
    assert "% not reproduced (as printed): " in printed
    assert r"\input{figures/mitzenmacher/table1_delay.tex}" in printed
    (tmp_path / "other.json").write_text("[]")
    for file, words in (tmp_path / "other.png", "not the record"), ("absent.png", "absent.json"):
        done = cite(file)
        assert (done.returncode, done.stdout) == (2, "")
        assert words in done.stderr
