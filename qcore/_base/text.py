r"""Captions and tables, as Markdown, LaTeX and reStructuredText.

They are written as matplotlib reads text: what stands between dollar signs is mathematics,
`\$` is a dollar, and everything else means itself.
"""

import re
import unicodedata
from collections.abc import Callable, Sequence

_MATHS = re.compile(r"(?<!\\)\$(.+?)(?<!\\)\$")
_SCRIPT = re.compile(r"(?<!\\)[_^']|\\(?:t?frac|binom|sqrt\[|script|overset|underset|stackrel)")
# TeX would set a script's own script at 5 points. It gets the first script's fonts instead.
_SCRIPT_OF_SCRIPT = re.compile(
    rf"(?:[_^]\{{(?:[^}}]|\{{[^}}]*\}})*|\\t?frac.*)(?:{_SCRIPT.pattern})|\\sqrt\["
)
_NO_SMALLER = "".join(rf"\scriptscriptfont{family}=\scriptfont{family} " for family in range(3))
_OPENING_QUOTE = re.compile(r'(?<![^\s(])"(?=\w)|(?<=[\s(])"$')
_SYMBOLS = {
    "±": r"\pm",
    "∞": r"\infty",
    "<": "<",
    ">": ">",
    "|": "|",
    "−": "-",
    "≈": r"\approx",
    "≤": r"\le",
    "≥": r"\ge",
    "√": r"\surd",
    "→": r"\to",
    "′": "'",
}
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"${command}$" for character, command in _SYMBOLS.items()},
    **{character: f"{{{character}}}" for character in "[]*"},  # or they join a preceding \\
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
}
_GREEK = re.compile(r"GREEK (?:(SMALL) LETTER (\w+)|CAPITAL LETTER (\w+))")
_LIKE_LATIN = {  # LaTeX has no command for these
    **{name: name[0] for name in ("Alpha", "Beta", "Epsilon", "Zeta", "Iota", "Kappa", "Mu", "Nu")},
    **{"Eta": "H", "Omicron": "O", "Rho": "P", "Tau": "T", "Chi": "X", "omicron": "o"},
}


def literal(name: str) -> str:
    """Keep a name as plain text in a figure, a caption or a table, whatever is in it.

    Parameters
    ----------
    name : str
        Such as a node's name from a file.

    Returns
    -------
    str
        With each dollar sign escaped, since a pair of them would enclose mathematics.

    Examples
    --------
    >>> from qcore.files import literal
    >>> literal("Basel"), len(literal("$5"))
    ('Basel', 3)
    """
    return name.replace("$", r"\$")


def markdown(text: str) -> str:
    """For a paragraph or a table's cell."""

    def words(part: str) -> str:
        return re.sub(r"([\\`*_<>\[\]|&~$])", r"\\\1", part)

    def maths(part: str) -> str:  # a bar would end the cell, and a < may start a tag
        return (
            "$" + part.replace(r"\|", r"\Vert ").replace("|", r"\vert ").replace("<", r"\lt ") + "$"
        )

    return _convert(text, words, maths)


def latex(text: str) -> str:
    """For pdfLaTeX, with no package but amsmath and amssymb."""

    def words(part: str) -> str:  # a straight quotation mark would print as a closing one
        return "".join(map(_latex_character, _OPENING_QUOTE.sub("``", part)))

    def maths(part: str) -> str:
        return f"${_NO_SMALLER if _SCRIPT_OF_SCRIPT.search(part) else ''}{part}$"

    return _convert(text, words, maths)


def rst(text: str) -> str:
    """For Snakemake's report."""
    return _convert(
        text, lambda part: re.sub(r"([\\`*_|])", r"\\\1", part), r"\ :math:`{}`\ ".format
    )


def markdown_table(rows: Sequence[Sequence[object]]) -> str:
    """A table whose first row is its head."""
    head, *body = ("| " + " | ".join(markdown(str(cell)) for cell in row) + " |\n" for row in rows)
    return head + "| --: " * len(rows[0]) + "|\n" + "".join(body)


def has_scripts(text: str) -> bool:
    """Whether LaTeX sets part of it smaller: a subscript, an exponent, a prime or a fraction."""
    return any(map(_SCRIPT.search, _MATHS.findall(latex(text))))


def _convert(text: str, words: Callable[[str], str], maths: Callable[[str], str]) -> str:
    parts = enumerate(_MATHS.split(text))
    return "".join(maths(part) if at % 2 else words(part.replace(r"\$", "$")) for at, part in parts)


def _latex_character(character: str) -> str:
    if greek := _GREEK.fullmatch(unicodedata.name(character, "")):
        name = (greek[2] or greek[3]).lower().replace("lamda", "lambda")
        name = name if greek[1] else name.title()
        return _LIKE_LATIN.get(name, f"$\\{name}$")
    kind, _, _ = unicodedata.decomposition(character).partition(" ")
    if kind in ("<sub>", "<super>"):
        plain = unicodedata.normalize("NFKC", character).replace("−", "-")
        return f"${{}}{'_' if kind == '<sub>' else '^'}{{{plain}}}$"
    return _LATEX.get(character, character)
