"""The whole collection at smoke scale, installed from a wheel, outside the checkout."""

import csv
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import time
import venv
from urllib.parse import quote, unquote, urljoin
from urllib.request import ProxyHandler, build_opener

import nbformat
import pytest


def call(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, (done.stdout + done.stderr)[-6000:]
    return done.stdout + done.stderr


def in_readme(folder, words):
    """The README's own command that has these words."""
    readme = (folder / "README.md").read_text(encoding="utf-8")
    return shlex.split(re.search(rf"(?m)^\./run .*{words}.*", readme)[0], comments=True)


@pytest.fixture(scope="module")
def python(root, tmp_path_factory):
    """A new environment with the wheel. It borrows the dependencies, to stay offline."""
    home = tmp_path_factory.mktemp("installed")
    call(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", home, cwd=root)
    venv.create(home / "env", symlinks=True)
    python = home / "env/bin/python"
    install = "install", "--no-deps", "--no-index", *home.glob("*.whl")
    call(sys.executable, "-m", "pip", "--python", python, *install, cwd=home)
    (packages,) = home.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert str(packages) in call(python, "-c", "import qcore; print(qcore.__file__)", cwd=home)
    return python


@pytest.fixture(scope="module")
def folder(python, tmp_path_factory):
    folder = tmp_path_factory.mktemp("work") / "ma thèse"
    call(python.with_name("qcore"), "init", folder, cwd=folder.parent)
    call(*in_readme(folder, "scale=smoke"), "--quiet", "rules", cwd=folder)
    return folder


def test_every_notebook_runs_and_every_item_but_a_diagram_has_a_claim(root, folder):
    with (folder / "results/smoke/claims.csv").open(encoding="utf-8") as file:
        claims = list(csv.DictReader(file))
    judged = {f"{claim['paper']}/{claim['item']}" for claim in claims}
    committed = [path.relative_to(root / "figures") for path in root.glob("figures/*/*.json")]
    assert len(committed) >= 48
    for name in committed:
        record = folder / "results/smoke" / name
        assert json.loads(record.read_text(encoding="utf-8"))["scale"] == "smoke"
        if record.with_suffix(".csv").exists():
            assert name.with_suffix("").as_posix() in judged
            assert (
                record.with_suffix(".csv").read_text("utf-8").split("\n")[0].endswith("value,ci95")
            )
    assert {claim["verdict"] for claim in claims} == {
        "reproduced",
        "not reproduced",
        "inconclusive",
    }


def test_smoke_scale_leaves_the_figures_as_they_were(root, folder):
    for path in root.glob("figures/**/*.*"):
        assert (folder / path.relative_to(root)).read_bytes() == path.read_bytes()


def test_init_does_not_touch_a_folder_in_use(python, folder):
    done = subprocess.run([python, "-m", "qcore", "init", folder], capture_output=True, cwd=folder)
    assert done.returncode
    assert b"not an empty folder" in done.stderr


def test_the_laid_out_manual_names_nothing_that_is_not_there(folder):
    assert os.access(folder / "profiles/slurm/one-node", os.X_OK)
    for page in folder / "README.md", *folder.glob("docs/**/*.md"):
        text = page.read_text(encoding="utf-8")
        assert not re.search(r"run pytest|-m benchmarks|\.ci/run|run hatchling|\.venv", text), page


def test_the_readmes_jupyterlab_serves_every_picture_and_link_of_the_tour(folder, tmp_path):
    private = {"JUPYTER_RUNTIME_DIR": str(tmp_path), "JUPYTER_CONFIG_DIR": str(tmp_path)}
    options = "--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0"
    server = subprocess.Popen(
        [*in_readme(folder, "jupyter lab"), *options], cwd=folder, env=os.environ | private
    )
    try:
        while not list(tmp_path.glob("jpserver-*-open.html")):
            assert server.poll() is None
            time.sleep(0.2)
        info = json.loads(next(tmp_path.glob("jpserver-*.json")).read_text())

        def fetch(path):
            address = f"{info['url']}files/{quote(path)}?token={info['token']}"
            return build_opener(ProxyHandler({})).open(address, timeout=120).read()

        cells = json.loads(fetch("notebooks/index.ipynb"))["cells"]
        links = set(re.findall(r"\]\(([^)#\s]+)", "".join("".join(c["source"]) for c in cells)))
        assert sum(link.endswith(".png") for link in links) >= 48
        for link in links:
            assert fetch(urljoin("notebooks/", unquote(link))), link
    finally:
        server.terminate()
        server.wait(60)


def test_the_manuals_sixth_paper_gets_its_figure_verdict_and_page(python, tmp_path):
    call(python.with_name("qcore"), "init", folder := tmp_path / "mine", cwd=tmp_path)
    manual = (folder / "docs/extending.md").read_text(encoding="utf-8")
    cells = [
        nbformat.v4.new_code_cell(code, metadata={"tags": [tag] if tag else []})
        for tag, code in re.findall(
            r"(?ms)^```ipython\n(?:# A cell tagged `(\w+)`\n)?(.*?)^```", manual
        )
    ]
    cells.insert(0, nbformat.v4.new_markdown_cell("# Figure 1: the wait in M/D/1"))
    (folder / "notebooks/lindley").mkdir()
    kernel = {"name": "python3", "language": "python", "display_name": "Python 3"}
    path = folder / "notebooks/lindley/fig01_wait.ipynb"

    def build():
        nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)
        said = call("./run", "snakemake", "lindley", cwd=folder)
        return said, (folder / "figures/lindley/README.md").read_text(encoding="utf-8")

    said, page = build()
    assert re.search(r"simulate +3\n", said)
    assert "**reproduced**" in page
    assert (folder / "figures/lindley/fig01_wait.png").exists()
    assert len(list(folder.glob("results/raw/*.npz"))) == 3  # the notebook found Snakemake's

    # The helper moves to a module of the reader's, and is then given a fault there.
    (helper,) = re.findall(r"(?ms)^def next_wait.*?\n\n", "".join(cell.source for cell in cells))
    for cell in cells:
        cell.source = cell.source.replace(helper, "from recursion import next_wait\n")
    helper = f"import numpy as np\n{helper}"
    path.with_name("recursion.py").write_text(helper)
    assert "**reproduced**" in build()[1]
    path.with_name("recursion.py").write_text(helper.replace("wait + 1", "wait + 0.8"))
    assert "**not reproduced**" in build()[1]


@pytest.mark.skipif(not all(map(shutil.which, ["bibtex", "pdflatex"])), reason="needs LaTeX")
def test_the_tutorial_leads_from_a_changed_parameter_to_a_cited_figure(python, tmp_path):
    call(python.with_name("qcore"), "init", folder := tmp_path / "mine", cwd=tmp_path)
    page = (folder / "docs/tutorial.md").read_text(encoding="utf-8")  # without the clone

    def figures():
        return {path: path.read_bytes() for path in folder.glob("figures/**/*.*")}

    published = figures()
    *printed, _ = [
        call("bash", "-ec", f"exec </dev/null\n{commands}", cwd=folder)
        for commands in re.findall(r"(?ms)^```sh\n(.*?)^```", page)
    ]
    assert figures() == published

    # The page quotes the two rows that each of its runs prints. M/M/1 gives the exact slope.
    _, before, after, verdict = printed
    for rows, mean_gap in (before, 10), (after, 8.5):
        slope, ci95 = map(float, re.search(r"(?m)^PA,.*,(.+),(.+)$", rows).groups())
        exact = float(re.search(r"(?m)^exact,.*,(.+),0$", rows)[1])
        assert exact == -((8 / (mean_gap - 8)) ** 2)
        assert f"−{-slope:.3g} ± {ci95:.{int(ci95 < 1)}f}" in page
    assert re.search(r"% not reproduced \(ours\): .*PA", verdict)

    report = folder / "results/tutorial"
    snippet = (report / "figure.tex").read_text(encoding="utf-8")
    assert re.search(r"\\caption\{.*\b8\.5\b.*Changed settings", snippet)
    log = (report / "report.log").read_text(encoding="utf-8", errors="replace").replace("\n", "")
    assert "results/standard/cassandras/fig01_estimators.pdf" in log
    assert "undefined" not in log
    cited = re.findall(r"\\bibitem\{(\w+)\}", (report / "report.bbl").read_text(encoding="utf-8"))
    assert sorted(cited) == ["cassandras", "qcore"]
    assert (report / "report.pdf").read_bytes().startswith(b"%PDF")


def test_the_report_is_one_offline_file_with_captions(python, folder):
    call(python, "-m", "snakemake", "all", "--report", "--config", "scale=smoke", cwd=folder)
    html = (folder / "report.html").read_text(encoding="utf-8")
    assert html.count("at smoke scale, seed 1") >= 48
    assert not re.search(r'<(?:script|link)[^>]+(?:src|href)="http', html)
