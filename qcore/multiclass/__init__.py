"""Multi-class networks: scheduling, gradients and learning. See docs/models/multiclass.md."""

from qcore.multiclass import exact
from qcore.multiclass._engine.paths import SamplePath, sample_path
from qcore.multiclass._gradients.differences import central_differences, spsa
from qcore.multiclass._gradients.pathwise import Gradient, action_gradients, pathwise
from qcore.multiclass._gradients.reinforce import reinforce
from qcore.multiclass._learning.neural import Neural
from qcore.multiclass._learning.ppo import train_ppo
from qcore.multiclass._learning.ppo_recipe import PPORecipe
from qcore.multiclass._learning.recipe import Recipe
from qcore.multiclass._learning.selection import Training
from qcore.multiclass._learning.training import train
from qcore.multiclass._measures.delays import Delays, delays, replay
from qcore.multiclass._measures.performance import Performance, average_cost, simulate
from qcore.multiclass._model.custom import Custom
from qcore.multiclass._model.fluid import Fluid
from qcore.multiclass._model.idling import IdlingMaxPressure
from qcore.multiclass._model.log import Log
from qcore.multiclass._model.network import Network
from qcore.multiclass._model.policies import (
    FCFS,
    CMu,
    MaxPressure,
    MaxWeight,
    Policy,
    Priority,
    SoftMaxPressure,
    SoftMaxWeight,
    SoftPriority,
    Threshold,
)
from qcore.multiclass._model.sources import Trace, Varying
from qcore.multiclass._model.topologies import criss_cross, reentrant, single_server
from qcore.multiclass.exact._optimal import Lookup, Optimum, optimal_criss_cross

__all__ = [
    "FCFS",
    "CMu",
    "Custom",
    "Delays",
    "Fluid",
    "Gradient",
    "IdlingMaxPressure",
    "Log",
    "Lookup",
    "MaxPressure",
    "MaxWeight",
    "Network",
    "Neural",
    "Optimum",
    "PPORecipe",
    "Performance",
    "Policy",
    "Priority",
    "Recipe",
    "SamplePath",
    "SoftMaxPressure",
    "SoftMaxWeight",
    "SoftPriority",
    "Threshold",
    "Trace",
    "Training",
    "Varying",
    "action_gradients",
    "average_cost",
    "central_differences",
    "criss_cross",
    "delays",
    "exact",
    "optimal_criss_cross",
    "pathwise",
    "reentrant",
    "reinforce",
    "replay",
    "sample_path",
    "simulate",
    "single_server",
    "spsa",
    "train",
    "train_ppo",
]
