"""The notebooks of notebooks/your_network/, at smoke scale."""

import csv
import json
import re
import shutil
import subprocess
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest

from qcore import multiclass
from qcore.publish.comparison import LATER, MODEL, REPLAY, Comparison, summarize

NAME = "a_b & $5 or $6"
POLICIES = ["FCFS", "cμ", "MaxWeight", "MaxPressure", "Trained"]
matplotlib.use("agg")


@pytest.fixture
def run(examples, tmp_path, monkeypatch):
    """Run a notebook's cells as papermill would, and return its variables and its CSV's rows."""

    def run(name, **parameters):
        monkeypatch.chdir(tmp_path)
        cells = json.loads((examples / f"{name}.ipynb").read_text(encoding="utf-8"))["cells"]
        code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
        given = {"scale": "smoke", "out_dir": "out"} | parameters
        if name == "scheduling":
            given.setdefault("worked_example", False)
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
    label = variables["lower"].get_yticklabels()[3]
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
    assert quick["price"] == pytest.approx(usual["price"] / 1e6)
    assert quick["training"].policy.theta == pytest.approx(saved.theta, abs=1e-3)


def test_a_log_is_replayed_beside_its_model_and_its_later_part_judges(run, examples, capsys):
    variables, rows = run("scheduling", network_file=str(examples / "scheduling_log.yaml"))
    lost = [
        (r["source"], r["name"]) for r in rows if r["quantity"] == "Lost from repair, per minute"
    ]
    sources = "Model", "Replay", "Replay, later part"
    assert lost == [(source, name) for source in sources for name in POLICIES]
    named, earlier, later = (variables[key] for key in ("named", "earlier", "later"))
    assert len(earlier.log.classes) + len(later.log.classes) == len(named.log.classes)
    judged = variables["comparison"].runs["Replay, later part"]["FCFS"]
    direct = multiclass.replay(named.network, multiclass.FCFS(), later.log)
    assert judged.cost.value == pytest.approx(direct.cost.value, rel=0.05)
    printed = capsys.readouterr().out
    assert (
        printed.index("Server bench") < printed.index("The fitted model") < printed.index("Simul")
    )
    assert "on the later part of the log" in printed


def test_one_class_leaves_nothing_to_learn_and_a_bad_fit_is_warned_of(run, tmp_path, capsys):
    """Each made-up visit has a slot of its own length, so nobody waits."""
    slots = np.random.default_rng(1).choice([10, 60], 400)
    visits = (
        f"visit,{end - slot},{0.9 * slot}" for end, slot in zip(slots.cumsum(), slots, strict=True)
    )
    (tmp_path / "visits.csv").write_text("\n".join(["class,arrival,service", *visits]))
    (tmp_path / "clinic.yaml").write_text(
        "{format: 1, kind: multiclass, log: visits.csv, "
        "classes: [{name: visit, server: doctor, gaps: log, service_time: log}]}"
    )
    with pytest.warns(RuntimeWarning, match="Likely cause: bookings"):
        _, rows = run("scheduling", network_file="clinic.yaml")
    waits = [row for row in rows if row["quantity"] == "Wait in visit, 95th percentile (seconds)"]
    assert len(waits) == 15
    assert all((float(row["value"]) > 50) == (row["source"] == "Model") for row in waits)
    assert "nothing to choose" in capsys.readouterr().out


def test_the_verdict_says_when_the_trained_policy_does_not_win():
    """With one preemptive server and exponential times, the cμ rule is optimal."""
    network = replace(multiclass.single_server([0.3, 0.3], [1, 1]), holding_costs=[5, 1])
    sizes = {"events": 20_000, "replications": 4, "seed": 1}
    cmu, fcfs = (
        summarize(multiclass.delays(network, p, **sizes), [95])
        for p in (multiclass.CMu(), multiclass.FCFS())
    )

    def verdict(runs):
        return Comparison(runs, network, ["a", "b"], "days", [95]).verdict()

    loses, wins = {"cμ": cmu, "Trained": fcfs}, {"FCFS": fcfs, "Trained": cmu}
    assert re.search("does not win in the model: .*% more than cμ", verdict({MODEL: loses}))
    assert re.search("wins in the model: .*% less than FCFS", verdict({MODEL: wins}))
    assert re.search(
        "not win .* cannot be told from that of cμ", verdict({MODEL: wins | {"cμ": cmu}})
    )
    assert "does not win on the later part" in verdict({MODEL: wins, REPLAY: wins, LATER: loses})


def test_the_help_desk_goes_from_its_log_to_each_policys_95th_percentile(run, examples, tmp_path):
    shutil.copytree(examples, tmp_path / "notebooks" / "your_network")
    variables, _ = run("scheduling", worked_example=True, events=50_000)
    network = variables["desk"].network
    assert (network.pool_sizes, network.preemptive) == ((4,), (False,))
    outage = variables["answer"]["outage", "Model"]
    assert list(outage) == POLICIES
    assert 0 < outage["cμ"] < outage["FCFS"]  # since cμ takes outages first
    assert "95th percentile" in (tmp_path / "out" / "scheduling_help_desk.md").read_text("utf-8")


def test_the_help_desks_log_was_made_as_the_notebook_says(examples):
    cells = json.loads((examples / "scheduling.ipynb").read_text(encoding="utf-8"))["cells"]
    text = "".join(line for cell in cells for line in cell["source"])
    exec(re.search("(?s)```python(.*?)```", text)[1], made := {"np": np, "pd": pd})
    kept = (examples / "scheduling_help_desk.csv").read_text().splitlines()
    assert "made-up" in kept[0]
    assert kept[1:] == made["calls"].to_csv(index=False).splitlines()
