"""The last step of `snakemake all`: what spans all papers."""

import sys
from pathlib import Path

from qcore._base import disk
from qcore.gallery import _claims, _findings, _pages, _prose
from qcore.gallery._items import FIGURES, LONG, Finished


def write(claims: Path, headlines: Path, overview: Path, tour: Path, *records: Path) -> None:
    """Write the four files. At the default settings, also fill in the pages that quote results."""
    items = [Finished(record) for record in records]
    findings = _findings.by_paper(items)
    if _findings.is_published(items):
        pages = _prose.filled(findings)
        for note in dict.fromkeys(note for one in findings for note in one.absent):
            print(f"Warning: {note}", file=sys.stderr)
        if faults := dict.fromkeys(note for one in findings for note in one.faults):
            advice = "The items are built. Mend these names, and run the same command again."
            raise ValueError("\n".join([*faults, advice]))
        for page, content in pages.items():
            if content != page.read_bytes():
                disk.write(page, content)
    disk.write(claims, _claims.as_csv(item.record for item in items))
    disk.write(headlines, _findings.as_csv(findings))
    disk.write(overview, _pages.overview(items, overview))
    disk.write(tour, _pages.tour(items, tour))


def write_long(claims: Path, overview: Path, *records: Path) -> None:
    """Write the two files. Published ones also reach the headlines, with no standard rebuild."""
    items = [Finished(record) for record in records]
    disk.write(claims, _claims.as_csv(item.record for item in items))
    disk.write(overview, _pages.long_overview(items, overview))
    paths = sorted(FIGURES.glob("*/*.json"), key=lambda p: (p.name.startswith("extra_"), p.stem))
    paths = [p for p in paths if Path("notebooks", p.parent.name, f"{p.stem}.ipynb").exists()]
    if claims.parent != LONG or not paths:
        return
    standard = sorted(map(Finished, paths), key=lambda item: (item.paper.place, item.paper.name))
    for one in _findings.by_paper(standard):
        page = FIGURES / one.paper.name / "README.md"
        disk.update(page, _pages.paper_page(list(one.items), page))
    files = (FIGURES / name for name in ("claims.csv", "headlines.csv", "README.md"))
    write(*files, Path("notebooks/index.ipynb"), *(item.path for item in standard))
