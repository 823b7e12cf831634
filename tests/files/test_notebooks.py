"""The notebooks of notebooks/your_network/, at smoke scale."""

import csv
import json
import shutil
import subprocess

import matplotlib
import pytest

from qcore import multiclass

NAME = "a_b & $5 or $6"
matplotlib.use("agg")


@pytest.fixture
def run(examples, tmp_path, monkeypatch):
    """Run a notebook's cells as papermill would, and return its variables and its CSV's rows."""

    def run(name, **parameters):
        monkeypatch.chdir(tmp_path)
        cells = json.loads((examples / f"{name}.ipynb").read_text(encoding="utf-8"))["cells"]
        code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
        given = {"scale": "smoke", "out_dir": "out"} | parameters
        code.insert(1, "# Parameters\n" + "".join(f"{k} = {v!r}\n" for k, v in given.items()))
        variables = {"In": []}
        for cell in code:
            variables["In"].append(cell)
            exec(cell, variables)
        with (tmp_path / "out" / f"{name}.csv").open(encoding="utf-8") as file:
            return variables, list(csv.DictReader(file))

    return run


def test_a_name_stays_text_in_every_output(run, edited, tmp_path):
    edited("routing_split.yaml", "fibre", NAME, "radio", "Αθ#1 50%~^\\|<b>")
    variables, rows = run("routing_split")
    assert f"shop-hub → {NAME}" in {row["name"] for row in rows}
    markdown, latex = (
        (tmp_path / f"out/routing_split.{end}").read_text("utf-8") for end in ("md", "tex")
    )
    assert r"| shop-hub → a\_b \& \$5 or \$6 |" in markdown
    assert r"& shop-hub $\to$ a\_b \& \$5 or \$6 &" in latex
    label = variables["right"].get_yticklabels()[3]
    assert label._preprocess_math(label.get_text()) == (f"shop-hub → {NAME}", False)
    if shutil.which("pdflatex"):
        page = r"\documentclass{article}\usepackage{booktabs}\begin{document}%s\end{document}"
        (tmp_path / "page.tex").write_text(page % latex, encoding="utf-8")
        subprocess.run(["pdflatex", "-halt-on-error", "page"], stdin=subprocess.DEVNULL, check=True)


def test_an_overloaded_uniform_split_is_left_out(run, edited):
    edited("routing_split.yaml", "mean: 4}", "mean: 2}", "{law: poisson, mean: 2.5}", "1.5")
    variables, _ = run("routing_split")
    assert variables["split_as"] == "fluid"
    assert list(variables["delays"]) == [
        "Learned split",
        "Join the shortest queue",
        "Universal Max-Weight",
    ]


def test_the_chosen_step_learns_in_any_units(run, edited):
    slow = "e7", "e1", "8e6", "8", "0.005", "5000", "150.5", "150.5e-6"
    edited("minimum_delay.yaml", *slow, "450", "450e-6", "420", "420e-6", "180", "180e-6")
    variables, rows = run("minimum_delay", iterations=40, packets=2000)
    delays = {row["routing"]: float(row["value"]) for row in rows if "(" in row["quantity"]}
    assert delays["Learned"] == pytest.approx(variables["optimum"].delay, rel=0.1)
    assert delays["Fewest hops"] > 1.5 * delays["Learned"]
    leaving = [row for row in rows if row["destination"] == "Genève" and row["link"][:3] == "Zür"]
    assert sum(float(row["value"]) for row in leaving) == pytest.approx(1)


def test_training_is_the_same_in_any_units(run, edited, tmp_path):
    """Times a millionth as long, and so a cost a millionth as large for each job."""
    edited("scheduling.yaml", "name: repair", f"name: {NAME}")
    usual, rows = run("scheduling", policy_file="trained.npz")
    assert f"Jobs in {NAME}" in {row["quantity"] for row in rows}
    saved = multiclass.Neural.load(tmp_path / "trained.npz")
    times = "rate: 0.1", "rate: 1e5", "2, variance: 2", "2e-6, variance: 2e-12", "8.5", "8.5e-6"
    more = "2.5", "2.5e-6", "mean: 12", "mean: 12e-6", "5, variance: 40", "5e-6, variance: 40e-12"
    edited("scheduling.yaml", *times, *more)
    quick, _ = run("scheduling")
    assert quick["gap"] == pytest.approx(usual["gap"] / 1e6)
    assert quick["training"].policy.theta == pytest.approx(saved.theta, abs=1e-3)


def test_schedulers_are_compared_on_a_log(run, examples):
    _, rows = run("scheduling", network_file=str(examples / "scheduling_log.yaml"))
    losses = [row["name"] for row in rows if row["quantity"] == "Lost from repair, per minute"]
    assert losses == ["cμ", "MaxWeight", "MaxPressure", "Trained"]
