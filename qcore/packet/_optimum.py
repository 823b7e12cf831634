"""The best routing that the flows alone can tell, by linear programming."""

from dataclasses import dataclass

import highspy
import numpy as np

import qcore.packet._shares as shares
from qcore.packet._network import Network

_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Optimum:
    """A routing, as `adapt` takes for its start, and its mean delay."""

    routing: np.ndarray
    delay: float


def jackson_optimum(network: Network) -> Optimum:
    """The routing of least delay if every link is an M/M/1 queue, which minimises Σ ρ/(1 − ρ).

    That is the true optimum for Poisson traffic with exponential lengths drawn afresh at each
    hop, and otherwise Kleinrock's approximation. Tangents to each link's cost are added to a
    linear program until they agree with it to seven digits.
    """
    highest = (check_capacity(network) + 999) / 1000
    program, count = _flows(network), len(network.links)
    first = program.getNumCol()
    program.changeColsBounds(count, np.arange(count), np.zeros(count), np.full(count, highest))
    program.addVars(count, np.zeros(count), np.full(count, np.inf))  # the links' mean queues
    program.changeColsCost(count, first + np.arange(count), np.ones(count))
    loads, short = np.zeros(count), np.ones(count, dtype=bool)
    for _ in range(500):
        for link in np.flatnonzero(short).tolist():
            # The tangent at ρ, times (1 − ρ)² to keep its coefficients moderate.
            scale = (1 - loads[link]) ** 2
            program.addRow(-(loads[link] ** 2), np.inf, 2, [first + link, link], [scale, -1])
        solution = _solve(program)
        previous, loads = loads, solution[:count]
        queues = loads / (1 - loads)
        short = queues - solution[first:] > _TOLERANCE * (1 + queues.mean())
        if not short.any() or np.array_equal(loads, previous):
            break
    flows = np.zeros((network.nodes, count))
    flows[_destinations(network)] = solution[count:first].reshape(-1, count)
    routing = shares.completed(network, flows * (flows > 1e-9), network.speeds)
    return Optimum(routing, float(queues.sum() / network.total_rate))


def check_capacity(network: Network) -> float:
    """The least load of the busiest link that any routing gives. 1 or more is refused."""
    shares.check_size(network)
    program, count = _flows(network), len(network.links)
    top = program.getNumCol()
    program.addCol(1, 0, np.inf, 0, [], [])
    for link in range(count):
        program.addRow(0, np.inf, 2, [top, link], [1, -1])
    load = float(_solve(program)[top])
    if load >= 1 - 1e-9:
        raise ValueError(f"No routing carries this traffic: some link has a load of {load:.4g}")
    return load


def _destinations(network: Network) -> np.ndarray:
    return np.flatnonzero(network.rates.any(axis=0))


def _flows(network: Network) -> highspy.Highs:
    """Conservation of flow. The columns are the links' loads, and then each destination's flows.

    Flows are shares of all the traffic, which frees the program from the units.
    """
    (tails, heads), destinations = network.links.T, _destinations(network)
    count, program = len(tails), highspy.Highs()
    program.silent()
    program.setOptionValue("threads", 1)
    program.setOptionValue("primal_feasibility_tolerance", 1e-9)
    columns = count * (1 + len(destinations))
    program.addVars(columns, np.zeros(columns), np.full(columns, np.inf))
    for block, destination in enumerate(destinations, 1):
        for node in np.flatnonzero(np.arange(network.nodes) != destination):
            signs = (tails == node).astype(float) - (heads == node)
            (links,), born = signs.nonzero(), network.rates[node, destination] / network.total_rate
            program.addRow(born, born, len(links), block * count + links, signs[links])
    for link, load in enumerate(network.total_rate * network.service.mean / network.speeds):
        own = np.arange(link, columns, count)
        program.addRow(0, 0, len(own), own, [-1, *[load] * len(destinations)])
    return program


def _solve(program: highspy.Highs) -> np.ndarray:
    program.run()
    if (status := program.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        raise ValueError(f"The flows cannot be solved for ({status.name}): are the units alike?")
    return np.array(program.getSolution().col_value)
