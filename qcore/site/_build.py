"""The work of `snakemake site`: gather the pages, render them, and check their links."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

from qcore.gallery._items import FIGURES, Finished, Paper, long_records
from qcore.site import _lectures, _links, _manual, _overviews, _sphinx
from qcore.site._page import Page, contents


def build(notebooks: Sequence[Path], folder: Path) -> None:
    """Make the site of the collection in the working directory, whose items are `notebooks`.

    It replaces `folder` only when it is whole. A dead link is a ValueError.
    """
    pages = _pages(notebooks)
    addresses = _links.Addresses(pages)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".site-", dir=folder.parent) as scratch:
        site = _sphinx.render(pages, addresses, Path(scratch))
        if faults := _links.complete(site, addresses.origins):
            advice = f"Mend these links, and run the same command again. {folder} is unchanged."
            raise ValueError("\n".join([*faults, advice]))
        if folder.exists():
            folder.rename(Path(scratch, "earlier"))
        site.rename(folder)


def _pages(notebooks: Sequence[Path]) -> list[Page]:
    names = sorted({notebook.parent.name for notebook in notebooks})
    papers = sorted(map(Paper, names), key=lambda paper: paper.place)
    items, fronts, lectures = list[Finished](), list[Page](), list[Page]()
    for paper in papers:
        own = [notebook for notebook in notebooks if notebook.parent.name == paper.name]
        own.sort(key=lambda notebook: (notebook.stem.startswith("extra_"), notebook.stem))
        records = {notebook: FIGURES / paper.name / f"{notebook.stem}.json" for notebook in own}
        finished = {notebook: Finished(path) for notebook, path in records.items() if path.exists()}
        items += finished.values()
        fronts.append(_overviews.paper(paper, own, list(finished.values())))
        lectures += [_lectures.item_page(notebook, finished.get(notebook)) for notebook in own]

    found = sorted(Path("notebooks/your_network").glob("*.ipynb"))
    templates = [path for path in found if re.fullmatch("[a-z_]+", path.stem)]  # as in the tour
    long = _overviews.long_runs(
        [Finished(path) for one in papers for path in long_records(one.name)]
    )
    claims, manual, api = _overviews.claims(items), _manual.pages(), _manual.api()

    notes = {Path("docs/papers", f"{name}.md") for name in names}  # these stand with their papers
    labels = {Path("README.md"): "Install and run"}
    sidebar = {
        "Papers": [
            (paper.authors, page.origin) for paper, page in zip(papers, fronts, strict=True)
        ],
        "Results": [("", claims.origin), *(("Long results", page.origin) for page in long[:1])],
        "Your own network": [("", path) for path in templates],
        "Manual": [(labels.get(p.origin, ""), p.origin) for p in manual if p.origin not in notes],
        "API": [("", page.origin) for page in api],
    }
    home = _overviews.home(items, "".join(contents(part, name) for name, part in sidebar.items()))
    lectures += map(_lectures.template_page, templates)
    return [home, claims, *fronts, *lectures, *long, *manual, *api]
