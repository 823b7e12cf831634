"""Links: those of the collection are led to the site's pages, and then all are checked."""

import html
import os
import shutil
from collections.abc import Iterable, Mapping
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import SplitResult, quote, unquote, urlsplit

from docutils import nodes
from myst_parser.slugs import github_slugify

from qcore.gallery._items import FIGURES
from qcore.site._page import Page


class Addresses:
    """Which page of the site stands for which file or folder of the collection."""

    def __init__(self, pages: Iterable[Page]) -> None:
        self.origins = {page.name: page.origin for page in pages}
        self._names = {origin: name for name, origin in self.origins.items()}
        for origin, name in list(self._names.items()):
            if origin.name == "README.md":
                self._names[origin.parent] = name
        for origin in self.origins.values():
            if origin.suffix == ".ipynb" and _paper_page(origin) in self._names:
                self._names[origin.parent] = self._names[_paper_page(origin)]
        self._names[Path("notebooks/index.ipynb")] = "index"  # the tour is the site itself

    def redirect(self, name: str, document: nodes.document) -> None:
        """Make the links and pictures of a page start from its place in the site."""
        origin = self.origins[name]
        for node in list(document.findall(nodes.reference)):
            if "refuri" not in node or _is_outside(address := urlsplit(node["refuri"])):
                continue
            target = _target(address, origin)
            if target.is_dir() and target not in self._names:  # a site cannot list a folder
                node.replace_self(nodes.inline("", "", *node.children))
            elif self._means_own_verdicts(node, target, origin, document):
                node["refuri"] = "#verdicts"
            else:
                node["refuri"] = self._address(address, name)
        for image in list(document.findall(nodes.image)):
            source, words = image["uri"], image.get("alt", "")
            if urlsplit(source).netloc:  # showing it would be a request to the outside
                image.replace_self(nodes.reference("", words or source, refuri=source))
                continue
            if not urlsplit(source).scheme:
                source = self._address(urlsplit(source), name)
            tag = f'<img src="{html.escape(source)}" alt="{html.escape(words)}">'
            image.replace_self(nodes.raw("", tag, format="html"))

    def _address(self, address: SplitResult, name: str) -> str:
        target = _target(address, self.origins[name])
        file = f"{self._names[target]}.html" if target in self._names else target
        anchor = address.fragment
        if target.suffix == ".ipynb":  # JupyterLab's anchors keep capitals and punctuation
            anchor = quote(github_slugify(unquote(anchor)))
        path = quote(os.path.relpath(file, Path(name).parent))
        return address._replace(path=path, fragment=anchor).geturl()

    @staticmethod
    def _means_own_verdicts(
        node: nodes.reference, target: Path, origin: Path, document: nodes.document
    ) -> bool:
        """A notebook's verdicts are on its paper's page in figures/, but here on its own."""
        return (
            origin.suffix == ".ipynb"
            and target == _paper_page(origin)
            and "verdict" in node.astext().lower()
            and "verdicts" in document.ids
        )


def complete(site: Path, origins: Mapping[str, Path]) -> list[str]:
    """Copy in the collection's files that pages name, and return what is wrong with any link."""
    pages = {path.relative_to(site): _Scan(path) for path in sorted(site.rglob("*.html"))}
    faults = []
    for page, scan in pages.items():
        origin = origins.get(page.with_suffix("").as_posix())
        if origin is None and page.parts[0] == "_static":  # the theme's templates
            continue
        for text, is_loaded in scan.addresses:
            address, fault = urlsplit(text), ""
            if _is_outside(address):
                if is_loaded and address.netloc:
                    fault = f"{text} would be loaded from outside"
            elif not _provide(target := _target(address, page), site):
                fault = f"there is no {target}"
            elif target in pages and unquote(address.fragment) not in pages[target].anchors:
                named = origins.get(target.with_suffix("").as_posix(), target)
                fault = f"{named} has no anchor #{address.fragment}"
            if fault:
                faults.append(f"{origin or page}: {fault}")
    return list(dict.fromkeys(faults))


def _provide(file: Path, site: Path) -> bool:
    """Whether the site has a file, or could take it. What is hidden or lies outside stays out."""
    if file.is_absolute() or any(part.startswith(".") for part in file.parts):
        return False
    if not (site / file).exists() and file.is_file():
        (site / file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, site / file)
    return (site / file).is_file()


def _paper_page(notebook: Path) -> Path:
    return FIGURES / notebook.parent.name / "README.md"


def _is_outside(address: SplitResult) -> bool:
    return bool(address.scheme or address.netloc)


def _target(address: SplitResult, page: Path) -> Path:
    return Path(os.path.normpath(page.parent / unquote(address.path))) if address.path else page


class _Scan(HTMLParser):
    """A page's anchors, and its addresses, each with whether a browser loads it unasked."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors, self.addresses = {""}, list[tuple[str, bool]]()
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        for key, value in attrs:
            if value and (key == "id" or (tag, key) == ("a", "name")):
                self.anchors.add(value)
            elif value and key in ("href", "src"):
                self.addresses.append((value, tag != "a"))
