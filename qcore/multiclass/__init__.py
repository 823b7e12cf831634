"""Multi-class networks: scheduling, gradients and learning. See docs/models/multiclass.md."""

from qcore.multiclass import exact
from qcore.multiclass._fluid import Fluid
from qcore.multiclass._gradients import Gradient, action_gradients, pathwise, reinforce, spsa
from qcore.multiclass._learning import Training
from qcore.multiclass._network import Network
from qcore.multiclass._neural import Neural
from qcore.multiclass._optimal import Lookup, Optimum, optimal_criss_cross
from qcore.multiclass._policies import (
    CMu,
    Custom,
    MaxPressure,
    MaxWeight,
    Policy,
    Priority,
    SoftMaxPressure,
    SoftMaxWeight,
    SoftPriority,
    Threshold,
)
from qcore.multiclass._ppo import PPORecipe, train_ppo
from qcore.multiclass._simulation import (
    Performance,
    SamplePath,
    average_cost,
    sample_path,
    simulate,
)
from qcore.multiclass._sources import Trace, Varying
from qcore.multiclass._topologies import criss_cross, reentrant, single_server
from qcore.multiclass._training import Recipe, train

__all__ = [
    "CMu",
    "Custom",
    "Fluid",
    "Gradient",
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
    "criss_cross",
    "exact",
    "optimal_criss_cross",
    "pathwise",
    "reentrant",
    "reinforce",
    "sample_path",
    "simulate",
    "single_server",
    "spsa",
    "train",
    "train_ppo",
]
