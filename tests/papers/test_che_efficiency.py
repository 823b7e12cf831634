"""The jobs of `extra_sample_efficiency`, their checks, and its measure on made-up curves."""

import json
import re
import runpy
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

from qcore import multiclass as mc
from qcore.gallery._items import Finished
from qcore.gallery.headlines import Results
from qcore.multiclass._engine.engine import Engine
from qcore.multiclass._learning import ppo, resuming
from qcore.papers.che import efficiency
from qcore.pipeline.store import Job
from qcore.publish import Item, _formats
from qcore.streams import stream

pytestmark = pytest.mark.filterwarnings("ignore:.*events are too few")

SIX, FRESH = mc.reentrant(6), {"events": 3000, "replications": 20}
SIZES = {"episodes": 6, "events": 1000, "checkpoints": range(7), "validation_events": 2000}
RECIPES = {"pathwise": mc.Recipe(**SIZES), "ppo": mc.PPORecipe(**SIZES, actors=2, policy_step=0.01)}
CLAIMS = {"literal": "a fiftieth", "behind": "stays behind", "factor": "the data of PATHWISE"}
LEVEL = 1e-5  # about what `qcore verify` allows each comparison


def learn(recipe, seed=1):
    return Job(efficiency.learning_curve, SIX, recipe, seed=seed, **FRESH).result()


def failures(run, recipe):
    found = efficiency.verify_learning_curve(run, SIX, recipe, seed=1, **FRESH)
    return {check for check, p in found.items() if p < LEVEL}


@pytest.mark.parametrize("recipe", RECIPES.values(), ids=RECIPES)
def test_each_point_has_the_fresh_cost_of_the_best_policy_so_far(recipe):
    run = learn(recipe)
    trainer = mc.train if isinstance(recipe, mc.Recipe) else mc.train_ppo
    for point, costs in enumerate(run.costs):
        policy = trainer(SIX, recipe, seed=stream(1, "learning"), until=point).policy
        fresh = mc.average_cost(SIX, policy, seed=stream(1, "fresh"), **FRESH)
        assert costs.tolist() == fresh.samples.tolist()
    assert 1 < len(np.unique(run.costs, axis=0)) < 7  # some points chose anew, and some did not
    assert run.policy["theta"].dtype == np.float32
    short = efficiency.trial(SIX, recipe, seed=1, **FRESH)
    assert (short.costs.tolist(), short.policy) == (run.costs[-1:].tolist(), None)


@pytest.mark.parametrize("recipe", RECIPES.values(), ids=RECIPES)
def test_the_data_is_every_event_that_training_simulates(recipe, monkeypatch):
    run, simulated = learn(recipe), []
    prepare = Engine.prepare

    def counted(self, count, *arguments, **options):
        simulated.append(count * self.events)
        return prepare(self, count, *arguments, **options)

    monkeypatch.setattr(Engine, "prepare", counted)
    (mc.train if isinstance(recipe, mc.Recipe) else mc.train_ppo)(SIX, recipe, seed=1, until=4)
    assert sum(simulated) == run.training_events[4] + run.validation_events[4]


def test_an_interrupted_job_goes_on_from_its_checkpoint(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)  # where no earlier run of the tests has stored the result
    recipe, step, steps = replace(RECIPES["ppo"], clip=0.3), ppo.Learner.step, []
    whole = efficiency.learning_curve(SIX, recipe, seed=1, **FRESH)

    def interrupted(self, episode):
        if self._recipe.episodes == 6:
            steps.append(episode)
            if len(steps) == 4:
                raise KeyboardInterrupt
        return step(self, episode)

    monkeypatch.setattr(resuming, "_INTERVAL", 0)
    monkeypatch.setattr(ppo.Learner, "step", interrupted)
    with pytest.raises(KeyboardInterrupt):
        learn(recipe)
    assert learn(recipe).costs.tolist() == whole.costs.tolist()
    assert steps == [0, 1, 2, 3, 3, 4, 5]


@pytest.mark.parametrize("recipe", RECIPES.values(), ids=RECIPES)
@pytest.mark.parametrize("machine", ["the same", "another"])
def test_verify_passes_a_true_result_and_fails_a_changed_one(recipe, machine):
    run, other = learn(recipe), learn(recipe, seed=2)
    one_edit = run.costs.copy()
    one_edit[-1, 17] *= 0.99
    if machine == "another":  # on which a replication has taken another course
        run = replace(run, rounding="other", costs=one_edit)
    else:
        assert failures(replace(run, costs=one_edit), recipe)
        assert failures(replace(run, episode_costs=run.episode_costs * 1.001), recipe)
    assert not failures(run, recipe)
    for changes in (
        {"policy": other.policy},
        {"policy": other.policy, "costs": other.costs},
        {"costs": run.costs * 0.999},
        {"cmu": run.cmu * 1.001},
        {"training_events": run.training_events // 2},
        {"episode_costs": run.episode_costs * 3},
    ):
        assert failures(replace(run, **changes), recipe), list(changes)
    assert "the policy costs as much on new runs" in failures(
        replace(run, costs=run.costs / 10), recipe
    )


@pytest.fixture
def page(root, monkeypatch, tmp_path):
    """Run the notebook at long scale on made-up runs, whose cost falls from 1 with their data.

    PPO learns `slower` times as slowly as PATHWISE, which gains `gain` and is done within `needs`
    events of training.
    """
    plt.switch_backend("agg")
    monkeypatch.setattr(_formats, "as_pictures", lambda figure: {"png": b""})

    def run(slower, *, gain=0.2, needs=2e6, actors="[1, 5, 50]", dip=False):
        rng = np.random.default_rng(1)

        def made_up(job):
            recipe = job._args[1]
            training, validation = efficiency._events(recipe)
            is_ppo = isinstance(recipe, mc.PPORecipe)
            done = training / needs / (slower if is_ppo else 1) * rng.lognormal(0, 0.1)
            curve = 1 - gain * np.minimum(done, 1) + rng.normal(0, 0.001, len(done))
            if dip and is_ppo:
                curve[1] = 0.5
            costs, cmu = 20 * np.outer(curve, [1, 1]), np.full(2, 20.0)
            return efficiency.Run(
                training, validation, 1 + done, curve, costs, cmu, curve, "", None
            )

        monkeypatch.setattr(Item, "run", lambda self, jobs: {k: made_up(jobs[k]) for k in jobs})
        path = root / "notebooks/che/extra_sample_efficiency.ipynb"
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
        code[0] += f"\nscale = 'long'\nclasses = [18]\nout_dir = {str(tmp_path / 'che')!r}"
        code[2] = f"actors = {actors}\n" + code[2].partition("\n")[2]
        variables = {"In": []}
        for cell in code:
            variables["In"].append(cell)
            exec(cell, variables)
        claims = variables["item"]._claims
        variables["verdicts"] = {
            name: claim["verdict"]
            for name, words in CLAIMS.items()
            for text, claim in claims.items()
            if words in text
        }
        return variables

    return run


@pytest.mark.parametrize("slower", [0.25, 1, 4, 20, 100])
def test_the_measure_finds_a_known_factor(page, slower):
    found = page(slower)["papers_count"]["pathwise", 18]
    assert not found.bounds.any()
    assert found.value == pytest.approx(slower, rel=0.25)


def test_a_false_claim_fails_and_a_true_one_passes(page):
    false = page(0.5, needs=8e6)
    assert false["verdicts"] == dict.fromkeys(CLAIMS, "not reproduced")
    assert page(500, needs=1e6)["verdicts"] == dict.fromkeys(CLAIMS, "reproduced")


def test_a_lucky_dip_does_not_count_as_getting_there(page):
    assert page(20, dip=True)["papers_count"]["pathwise", 18].value == pytest.approx(20, rel=0.25)


def test_a_lower_bound_never_counts_against_the_paper(page):
    found = page(100, actors="[1, 5]")
    one = found["papers_count"]["pathwise", 18]
    assert one.bounds.all()
    assert one.value == pytest.approx(25 / 2, rel=0.25)
    assert found["verdicts"] == {"behind": "reproduced", "factor": "inconclusive"}


def test_validations_events_alone_never_fail_the_paper(page):
    found = page(60, needs=3e6)
    assert found["factors"]["pathwise", 18].high < 50
    assert found["verdicts"]["factor"] == "inconclusive"


def test_a_factor_decides_nothing_where_pathwise_gains_little(page):
    found = page(1, gain=0.02)
    assert found["factors"]["pathwise", 18].high < 50
    assert found["verdicts"]["factor"] == "inconclusive"
    assert "means little" in found["paragraphs"][0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"slower": 1}, r"needs 1(\.\d)? \(.*\) times its data on 18 classes"),
        ({"slower": 100, "actors": "[1, 5]"}, r"at least \d.* on 18 classes"),
        ({"slower": 1, "gain": 0.02}, "gains too little"),
    ],
)
def test_the_headline_words_what_was_found(page, root, tmp_path, options, words):
    page(**options)
    declared = runpy.run_path(str(root / "notebooks/che/headlines.py"))
    results = Results([Finished(tmp_path / "che/extra_sample_efficiency.json")])
    answer = declared["NUMBERS"]["factors_in_data"](results)
    assert re.search(words, answer), answer
