"""One trajectory and the gradient of its cost, on whichever engine the network needs."""

import numpy as np

from qcore.multiclass._engine.engine import Engine
from qcore.multiclass._gradients.marginal import marginal_gradient
from qcore.multiclass._gradients.pathwise import backward, check_smoothing
from qcore.multiclass._jobs.engine import JobEngine
from qcore.multiclass._learning.neural import Neural
from qcore.multiclass._learning.recipe import Recipe
from qcore.multiclass._learning.resuming import State
from qcore.multiclass._measures.performance import averages
from qcore.multiclass._measures.totals import by_jobs
from qcore.multiclass._model.network import Network, general_features
from qcore.streams import stream


class Episodes:
    """Simulates one trajectory at a time, and differentiates its cost."""

    def __init__(self, network: Network, policy: Neural, recipe: Recipe, seed: int) -> None:
        self._recipe, self._seed = recipe, stream(seed, "training")
        self._engine: Engine | JobEngine
        if not (features := general_features(network)):
            self._engine = Engine(
                network,
                policy,
                recipe.events,
                actions="fractional",
                record="everything",
                learning=True,
            )
        elif policy.form == "work_conserving":
            self._engine = JobEngine(network, policy, path=recipe.events)
        else:
            raise ValueError(
                f"On a network with {' and '.join(features)}, only a work-conserving policy can be "
                f"trained, and this one has the form {policy.form!r}"
            )

    def run(self, policy: Neural, episode: int) -> tuple[float, np.ndarray]:
        """The episode's cost in a unit of time, and the gradient of its loss."""
        engine, recipe, network = self._engine, self._recipe, self._engine.network
        fading = (1 - episode / recipe.episodes) ** 2
        entropy = float(recipe.entropy * network.holding_costs.mean() * fading)
        engine.follow(policy)
        if isinstance(engine, Engine):
            batch = engine.run(1, self._seed, first=episode)
            cost, final = engine.average_costs(batch)[0], batch.final[0]
            smoothing = check_smoothing(recipe.beta, recipe.rules)._replace(entropy=entropy)
            gradient = backward(engine, batch, smoothing).parameters[0]
        else:
            totals = by_jobs(engine, recipe.events, 1, stream(self._seed, episode), warm_up=0)
            cost, final = averages(network, totals).cost.value, engine.state.classes["jobs"]
            gradient = marginal_gradient(network, policy, engine.path, entropy)
        if recipe.carry_over:
            engine.start = final.astype(float)
        return cost, gradient / recipe.events

    def state(self) -> State:
        return {"start": self._engine.start}

    def restore(self, state: State) -> None:
        self._engine.start = state["start"]
