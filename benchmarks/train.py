"""Events a second in training: 6 classes, three layers of 128, forward, backward and Adam.

No peer does this work, so the yardstick is Ciw's plain simulation of a smaller network.
"""

from collections.abc import Iterator

from benchmarks._timing import Comparison, timed
from benchmarks.schedule import YARDSTICK, ciw_rate
from qcore import multiclass


def compare() -> Iterator[Comparison]:
    recipe = multiclass.Recipe.published(episodes=10, checkpoints=1, validation_events=400)
    _, seconds = timed(lambda: multiclass.train(multiclass.reentrant(6), recipe, seed=1))
    yield Comparison(YARDSTICK, recipe.episodes * recipe.events / seconds, ciw_rate())
