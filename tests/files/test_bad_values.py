"""Every value of every example file, replaced by every kind of bad value.

Each file must give a network that simulates without NaN, or an error that starts with its name.
"""

import re
import shutil

import numpy as np
import pytest

from qcore import files, multiclass, packet, slotted

pytestmark = pytest.mark.filterwarnings("ignore:.*(too short|too few|without end):RuntimeWarning")

BAD = [
    *("0", "-1", "0.5", "1e-300", "1e-29", "1e18", "1e300", "1" + "0" * 400, ".nan", ".inf", "1/0"),
    *("true", "null", "text", "''", '"\\0"', "{}", "[]", "[-1]", "[[1, 2], [3]]", "{a: b}", "*a"),
]


def run_slotted(path):
    network = files.load_slotted(path)
    return slotted.simulate(network, slotted.JSQ("fluid"), 20, seed=1, replications=1).delay.value


def run_packet(path):
    network = files.load_packet(path).network
    return packet.adapt(network, packet.Gallager(1, 20), iterations=2, replications=1, seed=1).times


def run_multiclass(path):
    network = files.load_multiclass(path).network
    return multiclass.average_cost(
        network, multiclass.CMu(), events=20, replications=1, seed=1
    ).value


RUNS = {
    "routing_split.yaml": run_slotted,
    "minimum_delay.yaml": run_packet,
    "scheduling.yaml": run_multiclass,
    "scheduling_log.yaml": run_multiclass,
    "scheduling_help_desk.yaml": run_multiclass,
}
LOADERS = [files.load_slotted, files.load_packet, files.load_multiclass]


def spoilt(text):
    """The first value under each key, and in each list, replaced. Then each line left out."""
    seen = set()
    for found in re.finditer(
        r"(\w+): (?=([^,{}\[\n#]+|\{[^{}]*\}|\[.*?\]))|(\[)(?=([^,\]]+))", text
    ):
        group = 2 if found[1] else 4
        if (
            key := (found[1] or text[found.start() - 3 : found.end()], found[group][0] == "{")
        ) in seen:
            continue
        seen.add(key)
        yield from (f"{text[: found.start(group)]}{bad} {text[found.end(group) :]}" for bad in BAD)
    lines = text.splitlines(keepends=True)
    yield from ("".join(lines[:at] + lines[at + 1 :]) for at in range(len(lines)))


@pytest.mark.parametrize("name", RUNS)
def test_bad_values_end_in_an_answer_or_a_clear_error(examples, tmp_path, name):
    path = shutil.copytree(examples, tmp_path / "examples") / name
    answers = refusals = 0
    for text in spoilt(path.read_text(encoding="utf-8")):
        path.write_text(text, encoding="utf-8")
        try:
            assert not np.isnan(RUNS[name](path)).any(), text
            answers += 1
        except ValueError as error:
            assert str(error).startswith(str(path.parent)), text
            assert len(str(error)) < 1000
            refusals += 1
    assert answers > 10
    assert refusals > 150


@pytest.mark.filterwarnings("ignore:.*(a missing time|dwarf)")
@pytest.mark.filterwarnings("error:.*rows of classes that the network does not have")
@pytest.mark.parametrize("column", range(3))
def test_bad_cells_end_in_an_answer_or_a_clear_error(examples, tmp_path, column):
    path = shutil.copytree(examples, tmp_path / "examples") / "scheduling_log.yaml"
    rows = [line.split(",") for line in path.with_suffix(".csv").read_text().splitlines()[:60]]
    refusals = 0
    for bad in *BAD, '"', "9" * 5000 + ":00:00", "0000-00-00", "2025-02-30 25:61", "#REF!", "\0":
        rows[1][column] = bad
        path.with_suffix(".csv").write_text("\n".join(map(",".join, rows)))
        try:
            assert not np.isnan(run_multiclass(path))
        except (ValueError, UserWarning) as error:
            assert str(error).startswith(str(path.parent)), bad
            refusals += 1
    assert refusals > 15


@pytest.mark.parametrize("load", LOADERS)
def test_bad_paths_end_in_a_clear_error(load, tmp_path):
    for path in 0, None, np.nan, [], b"file":
        with pytest.raises(TypeError, match="path must be"):
            load(path)
    for path in tmp_path / "absent.yaml", "~nobody-at-all/a", "a\0b":
        with pytest.raises(FileNotFoundError, match="There is no file"):
            load(path)
    for path in tmp_path, "":
        with pytest.raises(ValueError, match="not a plain file"):
            load(path)
