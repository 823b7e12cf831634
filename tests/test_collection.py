"""The whole collection at smoke scale, installed from a wheel, outside the checkout."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest


def call(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, (done.stdout + done.stderr)[-6000:]
    return done.stdout + done.stderr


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
    call(
        python, "-m", "snakemake", "all", "--quiet", "rules", "--config", "scale=smoke", cwd=folder
    )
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


def test_the_report_is_one_offline_file_with_captions(python, folder):
    call(python, "-m", "snakemake", "all", "--report", "--config", "scale=smoke", cwd=folder)
    html = (folder / "report.html").read_text(encoding="utf-8")
    assert html.count("at smoke scale, seed 1") >= 48
    assert not re.search(r'<(?:script|link)[^>]+(?:src|href)="http', html)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_all_snippets_compile(root, tmp_path):
    floats = "".join(
        path.read_text(encoding="utf-8") for path in root.glob("figures/*/snippets.tex")
    )
    (tmp_path / "all.tex").write_text(
        r"\documentclass{article}\usepackage{graphicx,booktabs,amsmath,amssymb}\begin{document}"
        + re.sub(r"\\end\{(figure|table)\}", r"\g<0>\\clearpage", floats)
        + r"\end{document}",
        encoding="utf-8",
    )
    options = "-halt-on-error", "-interaction=nonstopmode", f"-output-directory={tmp_path}"
    assert "Float too large" not in call("pdflatex", *options, tmp_path / "all.tex", cwd=root)
