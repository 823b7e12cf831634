"""Training that is stopped and goes on from its checkpoint."""

import dataclasses
import json
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from qcore import multiclass as mc
from qcore.distributions import Exponential
from qcore.multiclass._learning import ppo, resuming, selection, training

SIX = mc.reentrant(6)
SIZES = {"episodes": 6, "events": 800, "checkpoints": 3, "validation_events": 2000, "kept": 2}
OURS, PPO = mc.Recipe(**SIZES), mc.PPORecipe(**SIZES, actors=2, value_batch=300)
RECIPES = {
    "ours": OURS,
    "printed": mc.Recipe.published(**SIZES | {"checkpoints": [0, 1, 5, 6]}),
    "ppo": PPO,
    "qgym": mc.PPORecipe.qgym(**SIZES, actors=1, value_batch=300, cloning=True, cloning_steps=3),
}


def run(recipe, network=SIX, seed=1, **options):
    trainer = mc.train if isinstance(recipe, mc.Recipe) else mc.train_ppo
    return trainer(network, recipe, seed=seed, **options)


def contents(found):
    arrays = [found.costs, found.gradient_norms, found.checkpoints, found.validation.samples]
    arrays += [found.kept, *map(np.asarray, dataclasses.astuple(found.policy))]
    return [(array.dtype, array.shape, array.tobytes()) for array in arrays]


@pytest.fixture
def file(tmp_path):
    return tmp_path / "run.npz"


@pytest.mark.parametrize("name", RECIPES)
def test_a_run_interrupted_in_every_episode_ends_with_the_same_bytes(name, file, monkeypatch):
    whole, steps = run(RECIPES[name]), []
    trainer = training.Descent if isinstance(RECIPES[name], mc.Recipe) else ppo.Learner
    step = trainer.step

    def interrupted(self, episode):
        found = step(self, episode)
        steps.append(episode)
        if steps.count(episode) == 1:  # with the trainer's state changed, and not yet saved
            raise KeyboardInterrupt
        return found

    monkeypatch.setattr(resuming, "_INTERVAL", 0)
    monkeypatch.setattr(trainer, "step", interrupted)
    for _ in range(6):
        with pytest.raises(KeyboardInterrupt):
            run(RECIPES[name], checkpoint=file)
    for _ in range(2):  # the second call finds a finished run
        resumed = run(RECIPES[name], checkpoint=file)
        assert contents(resumed) == contents(whole)
        assert resumed.seconds.shape == resumed.checkpoints.shape
    assert steps == sorted([*range(6)] * 2)


def test_a_process_that_is_killed_while_it_saves_leaves_the_last_checkpoint(file):
    script = f"""
import itertools, os, signal
from qcore import multiclass as mc
from qcore.multiclass._learning import resuming
resuming._INTERVAL, saves = 0, itertools.count()
os.fsync = lambda _: next(saves) == 4 and os.kill(os.getpid(), signal.SIGKILL)
mc.train(mc.reentrant(6), mc.Recipe(**{SIZES}), seed=1, checkpoint={str(file)!r})
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == -signal.SIGKILL
    with np.load(file) as saved:
        assert len(saved["costs"]) == 3
    assert contents(run(OURS, checkpoint=file)) == contents(run(OURS))


def test_a_run_on_a_trace_goes_on_too(file):
    trace = mc.Trace(np.random.default_rng(1).exponential(3, 50), order="cycled")
    network = mc.Network([trace, Exponential(3)], [Exponential(1)] * 2, [0, 0])
    run(OURS, network, checkpoint=file, until=3)
    assert contents(run(OURS, network, checkpoint=file)) == contents(run(OURS, network))


@pytest.mark.parametrize("recipe", [OURS, PPO])
def test_until_gives_the_first_episodes_of_the_whole_recipe(recipe, file):
    whole, part = run(recipe), run(recipe, until=5, checkpoint=file)
    assert part.costs.tolist() == whole.costs[:5].tolist()
    assert part.checkpoints.tolist() == [2, 4]
    assert (part.validation.samples == whole.validation.samples[:, :2]).all()
    with pytest.raises(ValueError, match="at episode 5, which is beyond until=4"):
        run(recipe, until=4, checkpoint=file)
    with pytest.raises(ValueError, match="must reach the first checkpoint, 2"):
        run(recipe, until=1)
    assert contents(run(recipe, checkpoint=file)) == contents(whole)


@pytest.mark.parametrize("recipe", [OURS, PPO])
def test_listed_checkpoints_change_no_episode_and_each_policy_can_be_kept(recipe):
    listed = run(replace(recipe, checkpoints=[6, 0, 2], kept=3))
    assert listed.checkpoints.tolist() == [0, 2, 6]
    assert listed.costs.tolist() == run(recipe).costs.tolist()
    for place, theta in zip(np.argsort(listed.validation.value), listed.kept, strict=True):
        alone = run(replace(recipe, checkpoints=[listed.checkpoints[place]]))
        assert (alone.policy.theta == theta).all()
    with pytest.raises(ValueError, match=r"checkpoints\[1\]"):
        replace(recipe, checkpoints=[1, 7])


def test_checkpoint_0_is_the_untrained_policy():
    first = mc.Neural.random(6, seed=4, hidden=[5])
    found = run(replace(OURS, checkpoints=[0]), policy=first, until=0)
    assert (found.policy.theta == first.theta).all()


def test_processor_time_adds_up_over_stops_and_is_no_field(file, monkeypatch):
    now, step = [0.0], training.Descent.step

    def slow(self, episode):
        now[0] += 10
        return step(self, episode)

    monkeypatch.setattr(training.Descent, "step", slow)
    monkeypatch.setattr(selection.time, "process_time", lambda: now[0])
    run(OURS, checkpoint=file, until=3)
    now[0] = 5000
    found = run(OURS, checkpoint=file)
    assert found.seconds.tolist() == [20, 40, 60]
    assert replace(found).seconds.size == 0


@pytest.mark.parametrize(
    ("what", "changes"),
    [
        ("network", {"network": mc.reentrant(6, load=0.8)}),
        ("network", {"network": replace(SIX, holding_costs=2)}),
        ("recipe", {"recipe": replace(OURS, step_size=0.02)}),
        ("recipe", {"recipe": PPO}),
        ("seed", {"seed": 2}),
        ("first policy", {"policy": mc.Neural.random(6, seed=1, hidden=[64])}),
    ],
)
def test_the_file_of_another_run_is_refused_and_left_alone(what, changes, file):
    run(OURS, checkpoint=file, until=2)
    before = file.read_bytes()
    with pytest.raises(ValueError, match=f"run.npz is of a run with another {what}"):
        run(**{"recipe": OURS} | changes, checkpoint=file)
    assert file.read_bytes() == before


def test_a_damaged_file_or_one_of_a_later_format_is_refused_and_left_alone(file):
    found = run(OURS, checkpoint=file, until=2)
    good, arrays = file.read_bytes(), dict(np.load(file))
    flipped = bytearray(good)
    flipped[good.index(found.policy.theta.tobytes()) + 9] ^= 1

    def refused(words):
        before = file.read_bytes()
        with pytest.raises(ValueError, match=words):
            run(OURS, checkpoint=file)
        assert file.read_bytes() == before

    for content in b"", b"notes", good[: len(good) // 2], flipped:
        file.write_bytes(content)
        refused("damaged, or not a checkpoint")
    found.policy.save(file)
    refused("damaged, or not a checkpoint")
    np.savez(file, **arrays | {"costs": arrays["costs"] + 1})
    refused("damaged, or not a checkpoint")
    np.savez(file, **arrays | {"header": json.dumps({"format": 2})})
    refused("has format 2, and this qcore reads 1")


def test_a_path_that_cannot_be_written_fails_before_the_first_episode(file, monkeypatch):
    file.write_text("a file, and no folder")
    monkeypatch.delattr(training.Descent, "step")
    with pytest.raises(OSError, match=r"run\.npz"):
        run(OURS, checkpoint=file / "inside.npz")
    with pytest.raises(ValueError, match="is a folder"):
        run(OURS, checkpoint=file.parent)
