"""Packet networks in continuous time, with a queue on each link."""

from qcore.packet import bounds
from qcore.packet.adaptation import Adaptation, Change, adapt
from qcore.packet.gallager import Gallager
from qcore.packet.link import Sensitivity, sensitivity
from qcore.packet.network import Network
from qcore.packet.optimum import Optimum, jackson_optimum
from qcore.packet.simulation import Equilibrium, population, relaxation_time, simulate
from qcore.packet.topologies import array, butterfly, hypercube, torus

__all__ = [
    "Adaptation",
    "Change",
    "Equilibrium",
    "Gallager",
    "Network",
    "Optimum",
    "Sensitivity",
    "adapt",
    "array",
    "bounds",
    "butterfly",
    "hypercube",
    "jackson_optimum",
    "population",
    "relaxation_time",
    "sensitivity",
    "simulate",
    "torus",
]
