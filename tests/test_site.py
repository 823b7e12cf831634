"""The site of a cut-down collection, to which a reader has added a paper, as a browser shows it."""

import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from bs4 import BeautifulSoup
from selenium import webdriver
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

from qcore.gallery import _claims
from qcore.gallery._items import Finished
from qcore.pipeline._plan import Plan
from qcore.site import _build

FIGURE, TABLE, LONG = (
    "fu_modiano/fig02_links_delay",
    "mitzenmacher/table1_delay",
    "che/extra_sample_efficiency",
)
LECTURE = [
    "# Figure 1: the wait\n\nA made-up lecture on zeppelins, at the load $\\rho" + " x" * 60 + "$.",
    "## The result\n\n![A wait [in slots]](../../figures/lindley/fig01_wait.png)\n\n"
    "See [the verdicts](../../figures/lindley/README.md), [its paper](../../figures/lindley/), "
    "[the sequel](extra_plain.ipynb#A-Section), [the rule](../../docs/verdicts.md#the-rule), "
    "[data](some%20data.csv) and ![a badge](https://example.invalid/badge.png).",
    "## The model\n\nIt is $$\\boldsymbol{W} = \\frac{\\rho}{2(1-\\rho)}" + " + x_1" * 30 + "$$",
    ("scale = 'standard'\nseed = 1\nout_dir = None", "parameters"),
    ("item = Item('lindley/fig01_wait')\nitem.figure('```')", "hide-input"),
    "## What we see\n\nIt grows.\n\n## Verdicts\n\nWe judge it.\n\n## What we assumed\n\nLittle.",
]
MANUAL = {
    "README.md": "# qcore\n\n| Page |\n|---|\n| [V](docs/verdicts.md) |\n| [A](docs/api.md) |\n",
    "docs/verdicts.md": "# Verdicts\n\n## The rule\n\nSee [the tour](../notebooks/index.ipynb).\n",
    "docs/long.md": "Has no title, and is in no table.\n",
    "docs/api.md": "# API\n\n| Module | Holds | Names |\n|---|---|---|\n"
    "| `qcore.packet` | networks | `Network`, `simulate` |\n"
    "| `qcore.slotted` | slots | `Network` |\n"
    "| `qcore.slotted.exact` | answers | `solve` |\n",
}


def write_notebook(path, cells):
    made = [
        nbformat.v4.new_markdown_cell(cell)
        if isinstance(cell, str)
        else nbformat.v4.new_code_cell(cell[0], metadata={"tags": list(cell[1:])})
        for cell in cells
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(nbformat.v4.new_notebook(cells=made), path)


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def top(root, tmp_path_factory):
    """Three published items, and a reader's paper. The real lectures link to too much to be cut."""
    top = tmp_path_factory.mktemp("site") / "mes expériences (1)"
    shutil.copytree(root / "profiles", top / "profiles")
    results = [path for name in (FIGURE, TABLE, LONG) for path in root.glob(f"figures/{name}.*")]
    results += *root.glob(f"figures/long/{LONG}.*"), *root.glob("figures/*.csv")
    for path in (
        *results,
        *(root / n for n in ("Snakefile", "references.bib", "figures/long/claims.csv")),
    ):
        (top / path.relative_to(root)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, top / path.relative_to(root))
    for name, text in MANUAL.items():
        (top / name).parent.mkdir(exist_ok=True)
        (top / name).write_text(text)
    titles = {FIGURE: "# Figure 2: delay", TABLE: "# Table I: delay", LONG: "# Data"}
    titles["your_network/own"] = r"# The $c\mu$ rule"
    titles["lindley/extra_plain"] = "## A Section\n\n[Data](../../figures/lindley/extra_plain.csv)"
    for name, title in titles.items():  # with no picture, and no heading for their verdicts
        cells = [title, LECTURE[3], (f"Item('{name}')\nitem.figure(1 / 0)",)]
        write_notebook(top / f"notebooks/{name}.ipynb", cells)

    write_notebook(top / "notebooks/lindley/fig01_wait.ipynb", LECTURE)
    (top / "notebooks/lindley/some data.csv").write_text("made,up\n")
    (top / "figures/lindley").mkdir()
    for path in top.glob(f"figures/{FIGURE}.*"):
        shutil.copy(path, top / f"figures/lindley/fig01_wait{path.suffix}")
    record = json.loads((top / f"figures/{FIGURE}.json").read_text("utf-8"))
    claim = record["claims"][0] | {"claim": "It is long", "verdict": "reproduced"}
    claim |= {"basis": "as printed", "size": "paper", "holds_if": "", "failed": [], "undecided": []}
    record |= {"paper": "lindley", "item": "fig01_wait", "claims": [claim]}
    (top / "figures/lindley/fig01_wait.json").write_text(json.dumps(record))
    (top / "notebooks/lindley/headlines.py").write_text(
        "from qcore.gallery.headlines import Headline\n"
        "claims = {'fig01_wait': 'It is long'}\n"
        "HEADLINES = [Headline('Waits are long', answer='They are.', claims=claims)]\n"
    )
    return top


@pytest.fixture(scope="module")
def site(top, root):
    before = files(top / "figures")
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", "site", "--cores", "1"],
        cwd=top,
        env=os.environ | {"PYTHONPATH": str(root)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "WARNING" not in done.stderr and "ERROR" not in done.stderr, done.stderr
    assert files(top / "figures") == before
    assert not (top / "results/raw").exists()
    return top / "results/site"


def article(site, name):
    return BeautifulSoup((site / f"{name}.html").read_text("utf-8"), "html.parser").article


def links(part):
    return {one.text: one["href"] for one in part.select("a")}


def test_it_opens_on_the_headlines_and_orders_the_manual_as_the_readme_does(site):
    cells = article(site, "index").select("table.headlines td")
    assert [cell.text for cell in cells] == ["Waits are long", "reproduced", "They are. (Figure 1)"]
    sidebar = BeautifulSoup((site / "index.html").read_text("utf-8"), "html.parser")
    targets = links(sidebar.select_one(".bd-docs-nav"))
    manual = [target for target in targets.values() if target.startswith("docs/")]
    assert manual == ["docs/verdicts.html", "docs/api.html", "docs/long.html"]
    assert targets["The cμ rule"] == "notebooks/your_network/own.html"


def test_a_lecture_has_its_figure_code_and_verdicts_in_their_places(site):
    page = article(site, "notebooks/lindley/fig01_wait")
    (picture,) = page.select("#the-result img")
    assert picture["alt"] == "A wait [in slots]"
    assert [img["src"] for img in page.select("#the-model img")] == [picture["src"]]
    assert page.select_one("#verdicts table.claims td").text == "It is long"
    folded = [bool(code.find_parent("details")) for code in page.select("#the-model pre")]
    assert folded == [False, True]
    assert page.select("#the-model pre")[1].text.strip() == LECTURE[4][0]


def test_links_lead_to_the_pages_that_stand_for_their_files(site):
    found = links(article(site, "notebooks/lindley/fig01_wait"))
    assert found["the verdicts"] == "#verdicts"
    assert found["its paper"] == "../../figures/lindley/index.html"
    assert found["the sequel"] == "extra_plain.html#a-section"
    assert found["the rule"] == "../../docs/verdicts.html#the-rule"
    assert found["a badge"] == "https://example.invalid/badge.png"
    assert (site / "notebooks/lindley/some data.csv").read_text() == "made,up\n"
    assert links(article(site, "docs/verdicts"))["the tour"] == "../index.html"


@pytest.mark.parametrize(
    ("name", "record", "suffixes"),
    [
        (f"notebooks/{FIGURE}", FIGURE, {".pdf", ".csv"}),
        (f"notebooks/{TABLE}", TABLE, {".tex", ".csv"}),
        ("figures/long/che/index", f"long/{LONG}", {".pdf", ".csv"}),
    ],
)
def test_an_item_offers_its_files_citation_and_verdicts(
    site, top, monkeypatch, name, record, suffixes
):
    monkeypatch.chdir(top)
    page, item = article(site, name), Finished(Path(f"figures/{record}.json"))
    offered = [(site / name).parent / one["href"] for one in page.select("a[download]")]
    offered = {path.suffix: path.read_bytes() for path in offered}
    for suffix in suffixes:
        assert offered[suffix] == item.path.with_suffix(suffix).read_bytes()
    assert offered[".ipynb"] == item.notebook.read_bytes()
    assert item.snippet() in page.select_one(".highlight-latex").text
    entries = page.select_one(".highlight-bibtex").text
    assert f"{{{item.paper.name}," in entries and "{qcore," in entries and entries.count("@") == 2
    assert [one.text for one in page.select(".verdict")] == [c["verdict"] for c in item.claims]


def test_a_table_is_text_and_an_unbuilt_item_says_so(site, top):
    page = article(site, f"notebooks/{TABLE}")
    last = (top / f"figures/{TABLE}.md").read_text("utf-8").splitlines()[-1]
    assert [cell.text for cell in page.select(".result tr")[-1]("td")] == last[2:-2].split(" | ")
    assert not page.select("img")
    assert "Nothing is published yet" in article(site, "notebooks/lindley/extra_plain").text


def test_the_api_shows_the_docstrings_of_the_promised_names(site):
    target = links(article(site, "docs/api"))["simulate"]
    assert target == "../api/qcore.packet.html#qcore.packet.simulate"
    entry = article(site, "api/qcore.packet").find(id="qcore.packet.simulate").parent
    assert "horizon" in [name.text for name in entry.select(".field-list strong")]
    network = links(article(site, "api/qcore.slotted.exact"))["Network"]
    assert network == "qcore.slotted.html#qcore.slotted.Network"


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # the theme's, of Sphinx
def test_dead_links_fail_the_build_and_leave_the_last_site(tmp_path, monkeypatch):
    (top := tmp_path / "top").mkdir()
    (tmp_path / "outside.csv").touch()
    monkeypatch.chdir(top)
    notebook = Path("notebooks/toy/fig01_toy.ipynb")
    planted = {
        "[a](gone.ipynb)": "there is no notebooks/toy/gone.ipynb",
        "![b](gone.png)": "there is no notebooks/toy/gone.png",
        "[c](#gone)": f"{notebook} has no anchor #gone",
        "[d](../../figures/README.md#gone)": "figures/README.md has no anchor #gone",
        '<a href="gone.csv">e</a>': "there is no notebooks/toy/gone.csv",
        "[f](../../../outside.csv)": "there is no ../outside.csv",
        '<img src="https://g.invalid">': "https://g.invalid would be loaded from outside",
    }
    write_notebook(notebook, ["# Toy\n\n[Sound](#toy)", *planted])
    Path("site").mkdir()
    Path("site/index.html").write_text("earlier")
    with pytest.raises(ValueError, match="Mend these links") as raised:
        _build.build([notebook], Path("site"))
    assert str(raised.value).splitlines()[:-1] == [f"{notebook}: {f}" for f in planted.values()]
    assert files(Path("site")) == {Path("site/index.html"): b"earlier"}
    assert sorted(path.name for path in top.iterdir()) == ["notebooks", "site"]


@pytest.mark.parametrize("name", ["summary", "all"])
def test_a_paper_cannot_have_the_name_of_a_target(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    write_notebook(Path(f"notebooks/{name}/fig01_a.ipynb"), [LECTURE[3], ("item.figure(1)",)])
    with pytest.raises(ValueError, match=f"cannot be named {name}.*Rename notebooks/{name}"):
        Plan({})


def test_a_readers_paper_named_site_keeps_its_target(root, tmp_path):
    shutil.copy(root / "Snakefile", tmp_path)
    write_notebook(tmp_path / "notebooks/site/fig01_a.ipynb", [LECTURE[3], ("item.figure(1)",)])
    command = sys.executable, "-m", "snakemake", "site", "--dry-run", "--cores", "1"
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "render_site_fig01_a" in done.stdout + done.stderr


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    if not (program := shutil.which("chromium")):
        pytest.skip("no chromium on PATH")
    driver = shutil.which("chromedriver")  # given none, Selenium would try to download one
    assert driver, "Chromium needs its chromedriver on PATH"
    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = ["headless", "no-first-run", f"user-data-dir={tmp_path_factory.mktemp('profile')}"]
    off = "gpu", "quic", "background-networking", "component-update", "sync", "dev-shm-usage"
    flags += [f"disable-{what}" for what in off]
    if os.geteuid() == 0:
        flags.append("no-sandbox")
    for flag in flags:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.fixture
def visit(chromium, site):
    """Opens a page as a file. Whatever a test does, no page may fail or ask for anything else."""

    def visit(address, width=1280):
        metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        chromium.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        chromium.get(f"{site.as_uri()}/{address}")
        chromium.execute_script("return window.MathJax?.startup.promise.then(() => true)")
        return chromium

    yield visit
    events = [json.loads(line["message"])["message"] for line in chromium.get_log("performance")]
    asked = [
        event["params"]["request"]["url"]
        for event in events
        if event["method"] == "Network.requestWillBeSent"
        and event["params"]["documentURL"].startswith("file:")
    ]
    assert asked and [url for url in asked if not url.startswith(("file:", "data:"))] == []
    assert [line for line in chromium.get_log("browser") if line["level"] == "SEVERE"] == []


def find(browser, selector):
    return browser.find_elements("css selector", selector)


def test_mathematics_and_pictures_are_drawn(visit):
    browser = visit("notebooks/lindley/fig01_wait.html")
    assert len(find(browser, ".math mjx-container > svg")) == len(find(browser, ".math")) >= 2
    assert find(browser, "#the-model [data-mml-node=mfrac]")
    assert not find(browser, "[data-mjx-error], .math [fill=red]")
    assert find(browser, "#the-result img")[0].get_property("naturalWidth") > 0


def test_search_finds_a_page(visit):
    browser = visit("index.html")
    find(browser, ".bd-sidebar-primary .search-button-field")[0].click()
    browser.switch_to.active_element.send_keys("zeppelin\n")
    wait = WebDriverWait(browser, 60)
    wait.until(lambda _: "search.html" in browser.current_url)
    (hit,) = wait.until(lambda _: find(browser, "ul.search a"))
    assert "notebooks/lindley/fig01_wait.html" in hit.get_attribute("href")


def test_the_filters_leave_the_claims_that_fit(visit, top):
    records = [json.loads(path.read_text("utf-8")) for path in top.glob("figures/*/*.json")]
    claims = list(csv.DictReader(_claims.as_csv(records).splitlines()))

    def check(fitting):
        assert 0 < len(fitting) < len(claims)
        visible = "return [...document.querySelectorAll('.verdict')].filter(v => v.offsetParent)"
        shown = browser.execute_script(f"{visible}.map(v => v.textContent)")
        assert sorted(shown) == sorted(claim["verdict"] for claim in fitting)
        assert find(browser, "output")[0].text == f"{len(fitting)} of {len(claims)} claims"

    browser = visit("figures/claims.html?paper=mitzenmacher")
    own = [claim for claim in claims if claim["paper"] == "mitzenmacher"]
    check(own)
    Select(find(browser, "[name=verdict]")[0]).select_by_value("not reproduced")
    check([claim for claim in own if claim["verdict"] == "not reproduced"])
    browser = visit("figures/claims.html")
    for key, value in ("basis", "ours"), ("size", "reduced"):
        menu = Select(find(browser, f"[name={key}]")[0])
        menu.select_by_value(value)
        check([claim for claim in claims if claim[key] == value])
        menu.select_by_value("")
    find(browser, "[name=text]")[0].send_keys("LONG lindley\n")
    check([claim for claim in claims if claim["paper"] == "lindley"])


def test_on_a_phone_no_page_scrolls_sideways_and_the_menu_opens(visit):
    pages = "index", "figures/claims", "figures/mitzenmacher/index", "api/qcore.packet"
    for name in *pages, f"notebooks/{TABLE}", "notebooks/lindley/fig01_wait":
        browser = visit(f"{name}.html", width=375)
        browser.execute_script("document.querySelectorAll('.fold').forEach(f => f.open = true)")
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 375, name
    next(button for button in find(browser, ".primary-toggle") if button.is_displayed()).click()
    WebDriverWait(browser, 60).until(lambda _: browser.find_element("link text", "All claims"))
