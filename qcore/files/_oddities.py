"""Multi-class networks that can be simulated, but are seldom what their writers meant."""

import numpy as np

from qcore.distributions import Poisson
from qcore.files._named import NamedMulticlass
from qcore.files._yaml import Document

_USUAL_LOADS = 1e-4, 10  # of the busiest server. Beyond them, a wrong unit is the likelier cause.


def check_classes(document: Document, named: NamedMulticlass, *, any_closed: bool) -> None:
    """Warn of odd classes. If one is closed by a rate of 0, some get no jobs on purpose."""
    network = named.network
    room = np.bincount(network.servers, [np.inf if one is None else one for one in network.buffers])
    for at, server in enumerate(network.servers):
        if not (network.flows[at] or any_closed):
            fix = "Give it an `arrival_rate` or `gaps`, or name it in another class's `next`"
            document.warn(("classes", at), f"No job ever reaches {named.classes[at]!r}. {fix}")
        if isinstance(network.arrivals[at], Poisson):
            document.warn(
                ("classes", at, "gaps"),
                "These gaps are whole numbers with a Poisson law. For Poisson arrivals, whose gaps "
                "are exponential, write `arrival_rate`",
            )
        if network.buffers[at] == 0 or room[server] < network.pool_sizes[server]:
            document.warn(
                ("classes", at, "buffer"),
                "A buffer counts the jobs in service too, so this one leaves servers unused. For "
                f"no waiting room, write `buffer: {network.pool_sizes[server]}`",
            )
        if network.overflow_costs[at] and network.buffers[at] is None:
            message = "No job of this class is lost. Give it a `buffer`, or remove this cost"
            document.warn(("classes", at, "overflow_cost"), message)


def check_log(document: Document, named: NamedMulticlass) -> None:
    """Warn of a load that is far from any real one, and of later steps that are in no order."""
    if (log := named.log) is None:
        return
    loads, timed = named.network.loads, ~np.isnan(log.arrivals)
    by_class = np.argsort(log.classes[timed], kind="stable")
    back = np.diff(log.arrivals[timed][by_class]) < 0
    sent = named.network.routing[:, np.unique(log.classes[~timed])]
    if sent.any() and len(back) >= 20 and back.mean() > 0.4:
        document.warn(
            ("log",),
            "The log's rows are not in order of time. A replay gives the service times of a later "
            "step to the jobs in the order of the rows, so sort them before you replay or split it",
        )
    if not _USUAL_LOADS[0] < loads.max() < _USUAL_LOADS[1]:
        document.warn(
            ("log",),
            f"The busiest server, {named.servers[loads.argmax()]!r}, has a load of "
            f"{loads.max():.3g}, so the log may be read in a wrong unit. Check `describe()`, and "
            "give the log `arrival_unit` or `service_unit`, or the server its `count`",
        )
