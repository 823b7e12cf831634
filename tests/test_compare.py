"""`qcore compare` passes only what it has compared."""

import json
import shutil
import subprocess
import sys

import pytest

from qcore.gallery._compare import compare

TABLE = "load,value,ci95\n0.5,1,0.1\n1.0,2,0\n2,3,\n"


@pytest.fixture
def sides(tmp_path):
    (old := tmp_path / "old/paper").mkdir(parents=True)
    claim = {"claim": "It holds", "verdict": "reproduced", "measured": 1, "ci95": 0}
    (old / "item.json").write_text(json.dumps({"claims": [claim]}))
    (old / "item.csv").write_text(TABLE)
    (old / "diagram.json").write_text('{"claims": []}')
    return shutil.copytree(old.parent, tmp_path / "new"), old.parent


@pytest.mark.parametrize(
    ("text", "passes", "said"),
    [
        (TABLE, True, "3 of 3 numbers agree"),
        ("\ufeff" + TABLE.replace("1.0", "1").replace("\n", "\r\n"), True, "3 of 3 numbers agree"),
        (TABLE.replace("2,3,", "2,4,"), True, "1 more differ, but have no interval"),
        (TABLE.replace(",2,0", ",2.01,0"), False, "1 are far off"),
        ("\ufeff" + TABLE.replace(",1,", ",9,"), False, "1 are far off"),
        (TABLE.replace(",", ";"), False, "semicolons"),
        (TABLE.replace(",1,", ",one,"), False, "line 2"),
        (TABLE[:-3], False, "line 4: it has too many or too few fields"),
        (TABLE[:-5], False, "1 numbers are on one side only"),
        ("load,value,ci95\n", False, "has no rows"),
        ("", False, "lacks the columns"),
        (None, False, "item.csv is missing"),
    ],
)
def test_a_table_as_someone_left_it(sides, text, passes, said):
    (table := sides[0] / "paper/item.csv").unlink()
    if text is not None:
        table.write_bytes(text.encode())
    for report, passed in compare(*sides), compare(*sides[::-1]):
        assert (passed, said in report) == (passes, True), report


def test_what_is_missing_on_both_sides_or_damaged_fails_too(sides):
    for side in sides:
        (side / "paper/item.csv").unlink()
    assert not compare(*sides)[1]
    (sides[0] / "paper/item.json").write_text("{")
    assert "item.json is damaged" in compare(*sides)[0]
    for side in sides:
        (side / "paper/item.json").unlink()
    assert compare(*sides) == (
        compare(*sides)[0].rpartition("\n")[0] + "\nNo number was compared.",
        False,
    )


def test_the_reference_is_what_git_has(sides, tmp_path):
    def run(*command):
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    sides[0].rename(tmp_path / "figures")
    for step in "init", "add figures", "-c user.name=a -c user.email=a@example.org commit -m a":
        run("git", *step.split())
    assert run(sys.executable, "-m", "qcore", "compare").returncode == 0
    (tmp_path / "figures/paper/item.csv").write_text(TABLE.replace(",1,", ",9,"))
    assert run(sys.executable, "-m", "qcore", "compare").returncode == 1
    assert run(sys.executable, "-m", "qcore", "--version").stdout.startswith("qcore 0.")


def test_the_committed_figures_agree_with_a_copy(root, tmp_path):
    report, passed = compare(shutil.copytree(root / "figures", tmp_path / "copy"), root / "figures")
    assert passed, report


@pytest.mark.parametrize(
    ("changes", "passes"),
    [({}, True), ({"measured": 2}, False), ({"verdict": "inconclusive"}, False)],
)
def test_a_claim_that_was_only_reworded_has_not_changed(sides, changes, passes):
    path = sides[0] / "paper/item.json"
    (claim,) = json.loads(path.read_text())["claims"]
    path.write_text(json.dumps({"claims": [claim | {"claim": "In other words"} | changes]}))
    assert compare(*sides)[1] == compare(*sides[::-1])[1] == passes
