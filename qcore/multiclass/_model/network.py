"""A multi-class queueing network, as in Section 3 of Che, Dong and Namkoong."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csgraph, csr_array

from qcore._base import checks, limits
from qcore.distributions import Distribution
from qcore.multiclass._model.sources import Source, Varying

MAX_CLASSES, MAX_JOBS = limits.MULTICLASS_CLASSES, limits.MULTICLASS_JOBS
_MAX_POOL = 10**6
_ROUNDING = 1e-9  # chances that sum to within this of 1 leave no way out

Listed = Any  # a field that takes any sequence of numbers, and holds the checked array or tuple


@dataclass(frozen=True, eq=False)
class Network:
    """Classes of jobs, each with its own queue and one server or pool. Both count from 0.

    By default this is the model of Section 3.2 of Che, Dong and Namkoong: single servers, fixed
    routes, and preemptive service in which a job resumes where it stopped. Pools, random routes,
    service without preemption and abandonment make it a *general* network, which is simulated job
    by job. `dataclasses.replace` makes a changed copy.

    Parameters
    ----------
    arrivals : sequence of Distribution, Trace, Varying or None
        For each class, the time between arrivals from outside. None means that there are none.
    services : sequence of Distribution, Trace or Varying
        For each class, the time that a job needs from a server that does nothing else.
    servers : sequence of int, shape (classes,)
        The server of each class. Servers cannot share a class, but a server may be a pool.
    next_class : sequence of int, dict or None, optional
        The class that a served job joins, or None if it leaves. A dict such as {2: 0.3, 0: 0.1}
        gives each class's chance, and the rest leave. By default all leave.
    holding_costs : float or array_like, shape (classes,)
        The cost of one job for one unit of time (h). One number serves for all classes.
    buffers : int, None or a sequence of them, optional
        The most jobs that each class can hold (L), with those in service. None is no limit.
    overflow_costs : float or array_like, shape (classes,)
        The cost of a job that finds its buffer full, and is lost (b).
    pool_sizes : int or array_like of int, shape (servers,)
        How many like servers each server stands for. Each works on one job at a time.
    preemptive : bool or sequence of bool, shape (servers,)
        Whether a server may put a job aside for another, or must finish what it has begun.
    patience : Distribution, None or a sequence of them, optional
        How long a job waits in each class before it leaves the network. None is for ever.
    abandonment_costs : float or array_like, shape (classes,)
        The cost of a job that leaves in this way.

    Raises
    ------
    ValueError, TypeError
        If the lists differ in length, no class has arrivals, or a route never leaves.

    Examples
    --------
    >>> from qcore import multiclass
    >>> from qcore.distributions import Exponential
    >>> tandem = multiclass.Network(
    ...     arrivals=[Exponential(mean=2), None],
    ...     services=[Exponential(mean=1), Exponential(mean=1.5)],
    ...     servers=[0, 1],
    ...     next_class=[1, None],
    ... )
    >>> tandem.loads.tolist()
    [0.5, 0.75]
    """

    arrivals: Sequence[Source | None]
    services: Sequence[Source]
    servers: Listed
    next_class: Listed = None
    holding_costs: Listed = 1.0
    buffers: Listed = None
    overflow_costs: Listed = 0.0
    pool_sizes: Listed = 1
    preemptive: Listed = True
    patience: Listed = None
    abandonment_costs: Listed = 0.0

    def __post_init__(self) -> None:
        services = _entries("services", self.services)
        count = checks.integer("the class count", len(services), at_least=1, at_most=MAX_CLASSES)
        arrivals = _entries("arrivals", self.arrivals, count)
        for index, (gaps, service) in enumerate(zip(arrivals, services, strict=True)):
            if gaps is not None:
                _check_source(f"arrivals[{index}]", gaps)
            _check_source(f"services[{index}]", service)
            if isinstance(service, Varying):
                checks.array(f"services[{index}].factors", service.factors, (None,), above=1e-12)
        if all(gaps is None for gaps in arrivals):
            raise ValueError("No class has arrivals")
        servers = _entries("servers", self.servers, count)
        for index, server in enumerate(servers):
            if server is None:
                raise ValueError(f"Class {index} has no server")
            if _is_listed(server) or isinstance(server, set | frozenset):
                raise TypeError(
                    f"servers[{index}] is {server!r}, but servers cannot share a class. For like "
                    "servers with one queue, give one server and its entry in `pool_sizes`."
                )
        owners = checks.indices("servers", servers, (count,), MAX_CLASSES)
        stations = int(owners.max()) + 1
        costs = {"at_least": 0, "at_most": 1e100}
        # Defaults fit any size, so that `replace` may change the classes or the servers.
        pool_sizes, preemptive = _or_default(self.pool_sizes, 1), _or_default(self.preemptive, True)
        patience = _each("patience", _or_default(self.patience, None), count)
        abandonment_costs = _or_default(self.abandonment_costs, 0)
        checks.freeze(
            self,
            arrivals=arrivals,
            services=services,
            servers=owners,
            next_class=tuple(
                _following(f"next_class[{index}]", to, count)
                for index, to in enumerate(_each("next_class", self.next_class, count))
            ),
            holding_costs=checks.array("holding_costs", self.holding_costs, (count,), **costs),
            buffers=tuple(
                None
                if size is None or np.array_equal(size, np.inf)
                else checks.integer(f"buffers[{index}]", size, at_most=MAX_JOBS)
                for index, size in enumerate(_each("buffers", self.buffers, count))
            ),
            overflow_costs=checks.array("overflow_costs", self.overflow_costs, (count,), **costs),
            pool_sizes=_by_server("pool_sizes", pool_sizes, stations, _pool_size),
            preemptive=_by_server("preemptive", preemptive, stations, _flag),
            patience=tuple(
                None if law is None else checks.instance(f"patience[{index}]", law, Distribution)
                for index, law in enumerate(patience)
            ),
            abandonment_costs=checks.array(
                "abandonment_costs", abandonment_costs, (count,), **costs
            ),
        )
        self._check_exits()

    @property
    def classes(self) -> int:
        """The number of classes (n)."""
        return len(self.services)

    @property
    def arrival_rates(self) -> np.ndarray:
        """Each class's rate of arrivals from outside (λ)."""
        return np.array([0 if gaps is None else 1 / gaps.mean for gaps in self.arrivals])

    @property
    def service_rates(self) -> np.ndarray:
        """One over each class's mean service time (μ)."""
        return np.array([1 / service.mean for service in self.services])

    @property
    def routing(self) -> np.ndarray:
        """The chance that a job served in one class (row) joins another (column)."""
        matrix = np.zeros((self.classes, self.classes))
        for j, to in enumerate(self.next_class):
            if isinstance(to, dict):
                matrix[j, list(to)] = list(to.values())
            elif to is not None:
                matrix[j, to] = 1
        return matrix

    @property
    def flows(self) -> np.ndarray:
        """Each class's rate of arrivals, from outside and from other classes, if no job is lost."""
        return self.arrival_rates @ self._visits(firm=False)

    @property
    def loads(self) -> np.ndarray:
        """The share of its time that each server or pool needs if no job is lost (ρ)."""
        return np.bincount(self.servers, self.flows / self.service_rates) / self.pool_sizes

    @property
    def firm_loads(self) -> np.ndarray:
        """The same for the jobs that no buffer or patience can remove. From 1 on, queues grow."""
        flows = self.arrival_rates @ self._visits(firm=True)
        return np.bincount(self.servers, flows / self.service_rates) / self.pool_sizes

    def route(self, first: int) -> list[int]:
        """The classes that a job passes through.

        Parameters
        ----------
        first : int
            The class in which it starts.

        Returns
        -------
        list of int
            `first`, and each class after it until the job leaves.

        Raises
        ------
        ValueError
            If the route is random.
        """
        route = [checks.integer("first", first, at_most=self.classes - 1)]
        while (following := self.next_class[route[-1]]) is not None:
            if isinstance(following, dict):
                raise ValueError(f"The route is random after class {route[-1]}: see `routing`")
            route.append(following)
        return route

    def _visits(self, *, firm: bool) -> np.ndarray:
        """The mean visits to each class (column) of a job that starts in one (row).

        `firm` counts none from the first class on in which the job might be lost.
        """
        pairs = zip(self.buffers, self.patience, strict=True)
        counted = np.array([not firm or pair == (None, None) for pair in pairs])
        return np.linalg.inv(np.eye(self.classes) - self.routing * counted[:, None]) * counted

    def _check_exits(self) -> None:
        n, routing = self.classes, self.routing
        backwards = np.zeros((n + 1, n + 1), bool)
        backwards[:n, :n], backwards[n, :n] = routing.T > 0, routing.sum(axis=1) < 1 - _ROUNDING
        leaving = csgraph.breadth_first_order(csr_array(backwards), n)[0]
        if trapped := set(range(n)) - set(leaving.tolist()):
            route = [min(trapped)]
            while route[-1] not in route[:-1]:
                route.append(int(routing[route[-1]].argmax()))
            loop = " → ".join(map(str, route[route.index(route[-1]) :]))
            raise ValueError(f"Jobs of class {route[0]} never leave: they circle {loop}")


def general_features(network: Network) -> list[str]:
    """What a network has beyond the model of Che, Dong and Namkoong, in words."""
    found = {
        "a pool of servers": max(network.pool_sizes) > 1,
        "random routes": any(isinstance(to, dict) for to in network.next_class),
        "service without preemption": not all(network.preemptive),
        "abandonment": any(law is not None for law in network.patience),
    }
    return [name for name, present in found.items() if present]


def check_simple(network: Network, what: str) -> Network:
    """Refuse a general network, for something that is made for the paper's model."""
    if features := general_features(checks.instance("network", network, Network)):
        raise ValueError(
            f"This network has {' and '.join(features)}, which {what} cannot handle. "
            "`simulate`, `average_cost`, `delays`, `replay` and `train` take it."
        )
    return network


def by_server(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """The classes, server by server, and where each server that has any starts among them."""
    sizes = np.unique(network.servers, return_counts=True)[1]
    return np.argsort(network.servers, kind="stable"), np.append(0, sizes.cumsum())


def _is_listed(values: object) -> bool:
    if isinstance(values, np.ndarray):
        return values.ndim > 0
    return isinstance(values, Sequence) and not isinstance(values, str)


def _entries(name: str, values: Listed, count: int | None = None) -> tuple:
    if not _is_listed(values):
        raise TypeError(f"{name} must be a list with an entry for each class, not {values!r}")
    if count not in (None, len(values)):
        raise ValueError(f"{name} has {len(values)} entries, for {count} classes")
    return tuple(values)


def _each(name: str, values: Listed, count: int) -> tuple:
    """An entry for each class. One value serves for all."""
    if values is None or np.isscalar(values) or isinstance(values, Distribution):
        values = [values] * count
    return _entries(name, values, count)


def _or_default(values: Listed, default: object) -> Listed:
    is_kept = _is_listed(values) and not isinstance(values, list)
    return default if is_kept and all(np.array_equal(one, default) for one in values) else values  # type: ignore[arg-type]


def _following(name: str, to: Listed, count: int) -> int | dict[int, float] | None:
    """Where a class's jobs go. A choice that is certain becomes a fixed route."""
    if not isinstance(to, Mapping):
        return None if to is None else checks.integer(name, to, at_most=count - 1)
    chances = {
        checks.integer(f"a class in {name}", key, at_most=count - 1): checks.number(
            f"{name}[{key}]", chance, at_least=0, at_most=1
        )
        for key, chance in to.items()
    }
    if (total := sum(chances.values())) > 1 + _ROUNDING:
        raise ValueError(f"The chances in {name} sum to {total:.10g}, which is over 1")
    chances = {key: chance for key, chance in sorted(chances.items()) if chance}
    return next(iter(chances)) if list(chances.values()) == [1] else chances or None


def _by_server(name: str, values: Listed, count: int, check: Callable[[str, Any], Any]) -> tuple:
    if not _is_listed(values):
        values = [values] * count
    if len(values) != count:
        raise ValueError(f"{name} has {len(values)} entries, for {count} servers")
    return tuple(check(f"{name}[{index}]", value) for index, value in enumerate(values))


def _pool_size(name: str, size: object) -> int:
    return checks.integer(name, size, at_least=1, at_most=_MAX_POOL)


def _flag(name: str, value: object) -> bool:
    return bool(value if isinstance(value, np.bool_) else checks.instance(name, value, bool))


def _check_source(name: str, source: object) -> None:
    if not isinstance(source, Source):
        raise TypeError(f"{name} must be a Distribution, a Trace or Varying, not {source!r}")
    checks.number(f"the mean of {name}", source.mean, at_least=1e-100, at_most=1e100)
