"""A page before Sphinx reads it, and the pieces of Markdown that pages share."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple


class Page(NamedTuple):
    """A page of the site.

    Attributes:
        origin: the file of the collection that it stands for. Its links start there, and links to
            that file lead to the page. A page that only the site has makes one up.
        text: Markdown, or reStructuredText if `origin` ends in .rst.
    """

    origin: Path
    text: str

    @property
    def name(self) -> str:
        """Its address within the site, without .html."""
        return name_of(self.origin)


def name_of(origin: Path) -> str:
    """The site has the collection's folders, and opens on the overview of figures/."""
    if origin == Path("figures/README.md"):
        return "index"
    if origin.name == "README.md" and origin.parent.name:
        return f"{origin.parent.as_posix()}/index"
    return origin.with_suffix("").as_posix()


def titled(text: str, title: str) -> str:
    """With a title if it has none, since Sphinx lists no page without one."""
    return text if re.search(r"(?m)^# ", text) else f"# {title}\n\n{text}"


def fenced(code: str, language: str) -> str:
    """A block of code, whatever backticks are in it."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", code))])
    return f"{fence}{language}\n{code.rstrip()}\n{fence}\n"


def boxed(kind: str, content: str) -> str:
    """Markdown that site.css knows by the class `kind`."""
    return f'<div class="{kind}">\n\n{content}\n\n</div>\n'


def folded(summary: str, content: str) -> str:
    """Markdown that shows after a click on `summary`."""
    return f'<details class="fold"><summary>{summary}</summary>\n\n{content}\n\n</details>\n'


def contents(entries: Iterable[tuple[str, Path]], caption: str = "") -> str:
    """A part of the sidebar, from labels and origins. An empty label means the page's title."""
    lines = [f"{label} </{name_of(at)}>" if label else f"/{name_of(at)}" for label, at in entries]
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    return "\n" + fenced("\n".join([*options, "", *lines]), "{toctree}") if lines else ""
