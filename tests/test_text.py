import pytest
from docutils.core import publish_parts

from qcore._base import text as _text

NAME = _text.literal("a_b & $5 | $6")


def test_a_name_stays_text_beside_mathematics():
    text = f"{NAME} at $x_1$"
    assert _text.latex(text) == r"a\_b \& \$5 $|$ \$6 at $x_1$"
    assert _text.markdown(text) == r"a\_b \& \$5 \| \$6 at $x_1$"
    html = publish_parts(_text.rst(text), writer="html5")["body"]
    assert "a_b &amp; $5 | $6 at" in html
    assert "<msub>" in html


@pytest.mark.parametrize(
    ("text", "latex"),
    [("λ ≤ Σ", r"$\lambda$ $\le$ $\Sigma$"), ("φ₁ 5%", r"$\phi$${}_{1}$ 5\%"), ("é", "é")],
)
def test_symbols_become_latex(text, latex):
    assert _text.latex(text) == latex


def test_a_quotation_opens_with_an_opening_mark():
    assert _text.latex('"Fresh" ("$x$")') == '``Fresh" (``$x$")'


def test_a_bar_in_mathematics_does_not_end_a_cell():
    assert "|" not in _text.markdown(r"$|x| + \|y\|$")


def test_a_table_has_its_first_row_for_a_head():
    rows = [["$n$", "a|b"], [5, "1%"]]
    assert _text.markdown_table(rows) == "| $n$ | a\\|b |\n| --: | --: |\n| 5 | 1% |\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [("$r_s$", True), ("x²", True), ("r′", True), (r"$\frac12$", True), (r"a_b $c\mu$", False)],
)
def test_scripts_are_found_in_mathematics_alone(text, expected):
    assert _text.has_scripts(text) == expected
