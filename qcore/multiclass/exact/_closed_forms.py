"""Closed forms for one server."""

import numpy as np
from numpy.typing import ArrayLike

from qcore._base import checks
from qcore.distributions import Exponential
from qcore.multiclass._model.network import Network, check_simple
from qcore.multiclass._model.policies import Priority


def check_markovian(network: Network) -> None:
    sources = *check_simple(network, "this exact answer").arrivals, *network.services
    if not all(source is None or isinstance(source, Exponential) for source in sources):
        raise ValueError("An exact answer needs exponential arrivals and services")
    if any(size is not None for size in network.buffers):
        raise ValueError("This exact answer needs a network without buffers")


def priority_cost(network: Network, order: ArrayLike) -> float:
    """The long-run cost in a unit of time of one server under preemptive priority.

    Parameters
    ----------
    network : Network
        One server with a load below 1, exponential times, no buffers, and no next classes.
    order : array_like of int, shape (classes,)
        Every class once, the most urgent first.

    Returns
    -------
    float

    Raises
    ------
    ValueError
        If the network is of another kind.

    Examples
    --------
    >>> from qcore import multiclass
    >>> round(multiclass.exact.priority_cost(multiclass.single_server([4, 4], 10), [0, 1]), 9)
    4.0
    """
    check_markovian(network)
    if np.ptp(network.servers) or any(to is not None for to in network.next_class):
        raise ValueError("This needs a single server, which every job visits once")
    checks.number("the load", network.loads.max(), below=1)
    ranked = Priority(checks.array("order", order, (network.classes,))).order
    rates, means = network.arrival_rates[ranked], 1 / network.service_rates[ranked]
    free = 1 - np.cumsum(rates * means)
    delays = (means + np.cumsum(rates * means**2) / free) / np.append(1, free[:-1])
    return float(network.holding_costs[ranked] @ (rates * delays))


def buffer_cost(network: Network) -> float:
    """The long-run holding and overflow cost, in a unit of time, of an M/M/1 queue with a buffer.

    Parameters
    ----------
    network : Network
        One class, with exponential times and a finite buffer.

    Returns
    -------
    float

    Raises
    ------
    ValueError, TypeError
        If the network is of another kind.

    Examples
    --------
    >>> from dataclasses import replace
    >>> from qcore import multiclass
    >>> multiclass.exact.buffer_cost(replace(multiclass.single_server(1, 1), buffers=1))
    0.5
    """
    sources = *check_simple(network, "this exact answer").arrivals, *network.services
    if len(sources) != 2 or not all(isinstance(source, Exponential) for source in sources):
        raise ValueError("This needs one class, with exponential arrivals and services")
    jobs = np.arange(1 + checks.integer("the buffer", network.buffers[0], at_most=1e7))
    logs = jobs * np.log(network.loads.max())
    chances = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    overflow = network.overflow_costs[0] * network.arrival_rates[0] * chances[-1]
    return float(network.holding_costs[0] * (chances @ jobs) + overflow)
