"""Queueing networks in discrete time, and policies that route over their paths."""

from qcore.slotted import exact
from qcore.slotted._network import Link, Network, Source, parallel
from qcore.slotted._policies import (
    JSQ,
    Backpressure,
    GradientSampling,
    Pathwise,
    Policy,
    Static,
    UniversalMaxWeight,
)
from qcore.slotted._search import Search, pattern_search, regenerative_drop_rate
from qcore.slotted._simulation import Run, simulate

__all__ = [
    "JSQ",
    "Backpressure",
    "GradientSampling",
    "Link",
    "Network",
    "Pathwise",
    "Policy",
    "Run",
    "Search",
    "Source",
    "Static",
    "UniversalMaxWeight",
    "exact",
    "parallel",
    "pattern_search",
    "regenerative_drop_rate",
    "simulate",
]
