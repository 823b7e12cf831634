"""What is committed agrees with itself: the docs, the notebooks, the figures and the locks."""

import csv
import json
import re
import tomllib
from collections import Counter
from pathlib import Path
from urllib.parse import unquote

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from qcore.gallery import _claims, _findings, _prose
from qcore.gallery._items import Finished
from qcore.pipeline import _kept

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*/*.ipynb"))
ITEMS = [path for path in NOTEBOOKS if path.parent.name != "your_network"]


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


def examples(page):
    return re.findall(r"(?ms)^```python\n(.*?)^```", read(page))


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.stem)
def test_the_examples_in_the_docs_run(page, tmp_path, monkeypatch):
    (tmp_path / "notebooks").symlink_to(ROOT / "notebooks")
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(examples(page)), page.name, "exec"), {})


def test_links_lead_somewhere():
    for page in [*PAGES, *ROOT.glob("figures/**/README.md"), *ROOT.glob("notebooks/**/*.ipynb")]:
        text = read(page)
        if page.suffix == ".ipynb":
            cells = json.loads(text)["cells"]
            text = "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
        text = re.sub(r"(?s)```.*?```|(?<!\\)\$[^$\n]+\$", "", text)
        for target in re.findall(r"\]\((?!https?:)([^)#\s]+)", text):
            assert (page.parent / unquote(target)).exists(), f"{page}: {target}"


def test_notebooks_are_committed_without_outputs():
    for path in NOTEBOOKS:
        notebook = json.loads(read(path))
        assert not any(
            cell.get("outputs") or cell.get("execution_count") for cell in notebook["cells"]
        )
        assert "papermill" not in notebook["metadata"]


def test_each_numbered_figure_and_table_has_one_notebook():
    counts = {
        "mitzenmacher": (2, 3),
        "fu_modiano": (7, 0),
        "li_eryilmaz": (4, 0),
        "cassandras": (13, 0),
        "che": (14, 5),
    }
    for paper, (figures, tables) in counts.items():
        found = [path.stem.split("_")[0] for path in ITEMS if path.parent.name == paper]
        wanted = [f"fig{n + 1:02}" for n in range(figures)] + [
            f"table{n + 1}" for n in range(tables)
        ]
        assert [name for name in found if name != "extra"] == wanted


def test_the_committed_claims_are_those_of_the_items_at_standard_scale():
    records = [json.loads(read(f"figures/{path.parent.name}/{path.stem}.json")) for path in ITEMS]
    assert {(record["scale"], record["seed"]) for record in records} == {("standard", 1)}
    assert len(list(ROOT.glob("figures/*/*.json"))) == len(records)
    collected = read("figures/claims.csv").splitlines()
    assert sorted(_claims.as_csv(records).splitlines()) == sorted(collected)


def test_the_readme_counts_the_verdicts_rightly():
    claims = csv.DictReader(read("figures/claims.csv").splitlines())
    counts = Counter(claim["verdict"] for claim in claims if claim["basis"] != "ours")
    stated = re.findall(
        r"\*\*(\d+) (reproduced|not reproduced|inconclusive)\*\*", read("README.md")
    )
    assert {verdict: int(count) for count, verdict in stated} == counts


@pytest.fixture
def findings(monkeypatch):
    monkeypatch.chdir(ROOT)
    # The items are in the order in which the pipeline takes them.
    paths = sorted(Path("figures").glob("*/*.json"), key=lambda p: ("/extra_" in p.as_posix(), p))
    return _findings.by_paper(sorted(map(Finished, paths), key=lambda item: item.paper.place))


def test_each_paper_has_three_to_six_headlines_and_they_follow_from_the_committed_claims(findings):
    for paper in findings:
        assert 3 <= len(paper.headlines) <= 6, paper.paper.name
        assert paper.faults + paper.absent == []
    assert _findings.as_csv(findings) == read("figures/headlines.csv")


def test_the_results_that_the_manual_quotes_are_the_committed_ones(findings):
    pages = _prose.filled(findings)
    assert [note for paper in findings for note in paper.faults + paper.absent] == []
    assert len(pages) == 1 + len(findings)
    for page, content in pages.items():
        assert content.decode() == read(page), page
        assert "<!-- headlines -->" in read(page), page


def pins(lines):
    return [Requirement(line) for line in lines if line.strip() and not line.startswith("#")]


def test_conda_users_get_the_locked_versions():
    *conda, pip = yaml.safe_load(read("environment.yml"))["dependencies"]
    assert conda == ["python>=3.11,<3.14", "pip"]
    assert pip["pip"][-1] == "--editable ."
    assert pins(pip["pip"][:-1]) == pins(read("requirements.lock").splitlines())


def test_the_lock_pins_every_dependency_and_names_no_address():
    project = tomllib.loads(read("pyproject.toml"))["project"]
    locked = pins(read("requirements.lock").splitlines())
    assert all(str(pin.specifier).startswith("==") and not pin.url for pin in locked)
    names = {canonicalize_name(pin.name) for pin in locked}
    for group in project["dependencies"], *project["optional-dependencies"].values():
        assert {canonicalize_name(wanted.name) for wanted in pins(group)} <= names


def test_the_citations_name_this_version_and_each_paper():
    version = tomllib.loads(read("pyproject.toml"))["project"]["version"]
    assert yaml.safe_load(read("CITATION.cff"))["version"] == version
    assert f"version {version}" in read("references.bib")
    keys = set(re.findall(r"(?m)^@\w+\{(\w+),", read("references.bib")))
    assert keys >= {"qcore", "queuetorch", "qgym", *(path.parent.name for path in ITEMS)}


def test_the_kept_results_are_whole_and_take_under_30_megabytes(monkeypatch):
    monkeypatch.chdir(ROOT)
    for path in _kept.FOLDER.glob("*.npz"):
        assert _kept.read_record(path.with_suffix(".json"))
    assert sum(path.stat().st_size for path in _kept.FOLDER.glob("*")) < 30e6
