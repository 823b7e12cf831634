"""Packet networks in continuous time, with a queue on each link."""

from qcore.packet import bounds
from qcore.packet.network import Network
from qcore.packet.simulation import Equilibrium, population, relaxation_time, simulate
from qcore.packet.topologies import array, butterfly, hypercube, torus

__all__ = [
    "Equilibrium",
    "Network",
    "array",
    "bounds",
    "butterfly",
    "hypercube",
    "population",
    "relaxation_time",
    "simulate",
    "torus",
]
