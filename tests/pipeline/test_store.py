import resource

import numpy as np
import pytest

from qcore import multiclass, packet
from qcore.pipeline import _parameters, store
from qcore.pipeline.checkpoints import checkpoint_file
from qcore.pipeline.store import Job


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def job(load=0.5, horizon=1000, seed=1):
    return Job(packet.simulate, packet.array(3, load=load), horizon, seed=seed)


def test_a_stored_result_equals_the_direct_one_and_is_computed_once(tmp_path):
    direct = packet.simulate(packet.array(3, load=0.5), 1000, seed=1)
    job().result()
    (path,) = tmp_path.glob("results/raw/*.npz")
    before = path.stat().st_ino, path.stat().st_mtime_ns
    assert (job().result().link_queues.samples == direct.link_queues.samples).all()
    assert (path.stat().st_ino, path.stat().st_mtime_ns) == before


def test_the_key_follows_every_argument_and_not_its_spelling():
    assert job(horizon=1e3).key == job().key
    assert len({one.key for one in (job(), job(load=0.6), job(horizon=999), job(seed=2))}) == 4


@pytest.mark.parametrize("damage", ["empty", "truncated", "flipped"])
def test_a_damaged_result_is_computed_again(tmp_path, damage):
    right = job().result().link_rates.samples
    (path,) = tmp_path.glob("results/raw/*.npz")
    content = path.read_bytes()
    at = content.index(right.tobytes()) + 7
    flipped = content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]
    path.write_bytes({"empty": b"", "truncated": content[:-30], "flipped": flipped}[damage])
    with pytest.raises(ValueError, match="damaged"):
        store.read(path)
    assert (job().result().link_rates.samples == right).all()
    assert (store.read(path)["result.link_rates.samples"] == right).all()


def test_a_full_disk_leaves_no_result_that_looks_finished(tmp_path):
    job(seed=2).result()  # compiling writes files too
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    before = set(tmp_path.glob("results/raw/*"))
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        with pytest.raises(OSError, match=r"Cannot write .*simulate-"):
            job().result()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert set(tmp_path.glob("results/raw/*")) == before


def test_format_1_opens_and_a_later_format_is_named():
    np.savez("one.npz", header='{"format": 1}', **{"result.delay.samples": [1.0, 2.0]})
    assert store.read("one.npz")["result.delay.samples"].tolist() == [1, 2]
    np.savez("later.npz", header='{"format": 99}')
    with pytest.raises(ValueError, match="format 99"):
        store.read("later.npz")


@pytest.mark.parametrize(
    ("default", "given", "meant"),
    [
        (1000, "1e6", 1_000_000),
        ([5], "[5, 10]", [5, 10]),
        ([5], 7, [7]),
        ([0.5], "0.2,0.9", [0.2, 0.9]),
        (["cmu"], "ppo", ["ppo"]),
        ([1e-3], ["1e-5"], [1e-5]),
    ],
)
def test_command_line_spellings_are_understood(default, given, meant):
    defaults = {"scale": "smoke", "seed": 1, "out_dir": None, "value": default}
    assert repr(_parameters.resolve(defaults, {"value": given})["value"]) == repr(meant)


def test_a_derived_parameter_is_refused_since_it_would_go_stale():
    with pytest.raises(ValueError, match="plain values"):
        _parameters.declared("scale = 'smoke'\nseed = 1\nout_dir = None\ntwice = 2 * seed")


@pytest.mark.parametrize("text", ["run #2.npz", "a: b.npz", "[old].npz", "007", "no", "1e3"])
def test_a_path_is_never_parsed(text):
    defaults = {"scale": "smoke", "seed": 1, "out_dir": None, "policy_file": None}
    found = _parameters.resolve(defaults, {"policy_file": text, "out_dir": text})
    assert found["policy_file"] == found["out_dir"] == text


@pytest.mark.parametrize(
    ("name", "given", "meant"),
    [
        *(("loads", text, None) for text in ["0,7", "4,5", "0,7,0,9", "1,5; 2,5", "1,5, 2,5"]),
        *(("loads", text, [4, 8]) for text in ["[4,8]", "4, 8", "4.0,8"]),
        ("loads", "4,8,12", [4, 8, 12]),
        ("sizes", "5,10", [5, 10]),
        ("sizes", "1,000", None),
        ("step", "2,5e-3", None),
        ("label", "run #2", "run #2"),
    ],
)
def test_a_comma_that_may_be_a_decimal_mark_is_refused(name, given, meant):
    defaults = {"scale": "smoke", "seed": 1, "out_dir": None, "label": None}
    defaults |= {"loads": [4, 8], "sizes": [5], "step": 0.1}
    if meant:
        assert _parameters.resolve(defaults, {name: given})[name] == meant
    else:
        with pytest.raises(ValueError, match="decimal mark"):
            _parameters.resolve(defaults, {name: given})


def attempts(needed):
    path = checkpoint_file()
    path.write_text(marks := (path.read_text() if path.exists() else "") + "x")
    if len(marks) < needed:
        raise KeyboardInterrupt
    return marks


def test_a_job_finds_its_own_checkpoint_again_until_its_result_is_stored(tmp_path):
    for needed in 2, 3:
        with pytest.raises(KeyboardInterrupt):
            Job(attempts, needed).result()
    assert checkpoint_file() is None
    assert Job(attempts, 2).result() == "xx"
    assert [path.read_text() for path in tmp_path.glob("results/**/checkpoint.npz")] == ["x"]


def test_delays_are_stored_whole():
    arguments = multiclass.criss_cross(0.5), multiclass.FCFS()
    sizes = {"events": 20_000, "replications": 3, "seed": 1}
    stored = Job(multiclass.delays, *arguments, **sizes).result()
    direct = multiclass.delays(*arguments, **sizes)
    assert np.array_equal(stored.wait_quantile(0.9).samples, direct.wait_quantile(0.9).samples)
