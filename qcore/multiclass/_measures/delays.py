"""How long jobs wait: in the long run, or in a log that is run again as it happened."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from qcore._base import checks
from qcore.estimates import Estimate, stack
from qcore.multiclass._jobs.engine import MAX_EVENTS, JobEngine
from qcore.multiclass._measures import percentiles
from qcore.multiclass._measures.percentiles import Bins, Tally
from qcore.multiclass._measures.performance import Performance, averages, checked
from qcore.multiclass._measures.totals import Totals, by_jobs
from qcore.multiclass._model.log import Log
from qcore.multiclass._model.network import Network
from qcore.multiclass._model.policies import Policy

_FEWEST_JOBS = 5  # on either side of a quantile
_EXACT_JOBS = 10**6  # over all replications of a replay. The delays of more are binned.


@dataclass(frozen=True, kw_only=True)
class Delays(Performance):
    """The waits and sojourn times of jobs, beside all that `Performance` has.

    A *wait* is all the time that a job spends in one class without being served, even after an
    interruption. A *sojourn* lasts from entering the network to leaving it. A job that abandons, or
    is lost on its way, counts until then. One that is turned away on arrival does not count.

    Parameters
    ----------
    cost, queues, losses, growth, start_up_bias, abandonments
        As in `Performance`.
    _bins, _runs, _is_sample
        The delays in the form from which the estimates are worked out, which may change.
    """

    _bins: np.ndarray = field(repr=False)  # a row for each field of `Bins`
    _runs: int = field(repr=False)  # that were made: an exact replay stands for all of them
    _is_sample: bool = field(repr=False)  # of a long run, and not a log's own jobs

    @property
    def wait(self) -> Estimate:
        """The mean wait in each class."""
        return stack(self._estimate(percentiles.mean, j, j + 1) for j in range(self._classes))

    @property
    def sojourn(self) -> Estimate:
        """The mean sojourn time of all jobs."""
        return self._estimate(percentiles.mean, self._classes, 2 * self._classes)

    def wait_quantile(self, q: float) -> Estimate:
        """The wait that a given fraction of each class's jobs do not exceed.

        Parameters
        ----------
        q : float
            The fraction, such as 0.95 for the 95th percentile.

        Returns
        -------
        Estimate, shape (classes,)
        """
        return stack(self._quantile(j, j + 1, q) for j in range(self._classes))

    def sojourn_quantile(self, q: float, first: int | None = None) -> Estimate:
        """The sojourn time that a given fraction of the jobs do not exceed.

        Parameters
        ----------
        q : float
            The fraction, such as 0.95 for the 95th percentile.
        first : int, optional
            Count only the jobs that entered the network in this class.

        Returns
        -------
        Estimate
        """
        n = self._classes
        if first is None:
            return self._quantile(n, 2 * n, q)
        first = checks.integer("first", first, at_most=n - 1)
        if n + first not in self._bins[0]:
            raise ValueError(f"No job that entered the network in class {first} has left it")
        return self._quantile(n + first, n + first + 1, q)

    @property
    def _classes(self) -> int:
        return self.queues.samples.shape[1]

    def _estimate(
        self, of: Callable[[Bins, int], Estimate], first: int, stop: int, tail: float = 0.5
    ) -> Estimate:
        """A statistic of some series, which rests on the fraction `tail` of their jobs."""
        bins = Bins(*self._bins).of(first, stop)
        if self._is_sample and (jobs := int(bins.count.sum())) and jobs * tail < _FEWEST_JOBS:
            whose = f"class {first % self._classes}" if stop == first + 1 else "the network"
            warnings.warn(
                f"Only {jobs:,} jobs of {whose} were seen, which is too few for this delay and its "
                "interval. Ask for more events.",
                RuntimeWarning,
                stacklevel=4,
            )
        return Estimate(np.resize(of(bins, self._runs).samples, len(self.cost.samples)))

    def _quantile(self, first: int, stop: int, q: float) -> Estimate:
        q = checks.number("q, a fraction such as 0.95,", q, at_least=0, at_most=1)
        return self._estimate(partial(percentiles.quantile, q=q), first, stop, min(q, 1 - q))


def delays(
    network: Network,
    policy: Policy,
    *,
    events: int,
    replications: int,
    seed: int,
    warm_up: int | None = None,
) -> Delays:
    """Measure how long jobs wait and stay, in memory that does not grow with `events`.

    Parameters
    ----------
    network : Network
        The classes, their servers and their costs.
    policy : Policy
        The rule by which the servers choose. A soft one draws a class from its shares.
    events : int
        The length of a run. The delays that end during these events count.
    replications : int
        The number of independent runs, from whose spread the intervals come.
    seed : int
        Runs with one seed meet the same arrivals and service times, whatever their policies.
    warm_up : int, optional
        Events that are run first, from an empty network, and left out. By default, a tenth as many.

    Returns
    -------
    Delays
        Its means are not rounded. Its quantiles are right to 0.8% at worst, and usually to 0.01%.

    Raises
    ------
    ValueError, TypeError
        If an argument is out of range or of the wrong kind, or a recorded `Trace` runs out.

    Warns
    -----
    RuntimeWarning
        If the queues keep growing, the runs are too short to settle, or no job left some class.

    Examples
    --------
    In M/M/1 at a load of a half, the sojourn time is exponential with mean 2:

    >>> from qcore import multiclass
    >>> mm1 = multiclass.single_server(0.5, 1)
    >>> run = multiclass.delays(mm1, multiclass.FCFS(), events=400_000, replications=8, seed=1)
    >>> print(f"{run.sojourn.value:.1f} {run.sojourn_quantile(0.95).value:.1f}")
    2.0 6.0
    """
    engine, events = JobEngine(network, policy), checks.integer("events", events, at_least=1)
    warm_up = events // 10 if warm_up is None else checks.integer("warm_up", warm_up)
    tally = Tally(2 * network.classes, typical=1 / network.service_rates.max())
    totals = by_jobs(engine, events, replications, seed, warm_up, tally.listen)
    found = checked(network, totals)
    if found.unstable and found.start_up_bias < np.inf:
        message = "The queues keep growing, so the delays so far are no long-run ones."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return _with_delays(found, tally, is_sample=True)


def replay(
    network: Network, policy: Policy, log: Log, *, seed: int = 0, replications: int = 8
) -> Delays:
    """Run a log as it happened, each job with its own arrival and service time, under any policy.

    The network starts empty at the log's first arrival, and runs until the last job has left. What
    the log does not hold is drawn: patience, random routes, a soft policy's choices, missing
    service times, and the arrivals of classes that have none in it.

    Parameters
    ----------
    network : Network
        The servers, routes, buffers and costs, and the rates that the policy goes by.
    policy : Policy
        The rule by which the servers choose. It must not idle while a job waits.
    log : Log
        The jobs, such as `files.load_multiclass(path).log`.
    seed : int
        The seed of what is drawn.
    replications : int
        How many times the log is run, if anything is drawn.

    Returns
    -------
    Delays
        Its intervals cover only what was drawn, and are 0 if nothing was: they say nothing of how
        another day's log would differ.

    Raises
    ------
    ValueError, TypeError
        If the log does not fit the network or has no arrivals, or the policy may idle.

    Warns
    -----
    RuntimeWarning
        If no job passed through some class.

    Examples
    --------
    >>> from qcore import multiclass
    >>> log = multiclass.Log(classes=[0, 0, 0], arrivals=[0, 1, 2], services=[4, 1, 1])
    >>> run = multiclass.replay(multiclass.single_server(0.1, 1), multiclass.FCFS(), log)
    >>> run.wait.value.tolist(), run.queues.value.tolist()  # the waits are 0, 3 and 3
    ([2.0], [2.0])
    """
    if log is None:
        raise ValueError("There is no log to replay. A network's file names one with `log:`.")
    engine = JobEngine(network, policy, log=checks.instance("log", log, Log))
    if engine.idles:
        raise ValueError(
            "This policy may idle until the next event, and at the end of a log none would come. "
            "Replay one that never idles: a work-conserving softmax, or MaxPressure."
        )
    replications = checks.integer("replications", replications, at_least=1, at_most=10**4)
    tally = Tally(2 * network.classes)
    totals = by_jobs(engine, MAX_EVENTS, 1, seed, 0, tally.listen)
    if not totals.times.all():
        raise ValueError("The log lasts no time: all of its jobs come and go at one instant")
    if engine.has_drawn():
        fits = replications * engine.state.run["joined"][0] <= _EXACT_JOBS
        tally = Tally(2 * network.classes, None if fits else 1 / network.service_rates.max())
        totals = by_jobs(engine, MAX_EVENTS, replications, seed, 0, tally.listen)
    else:  # the other replications would be the same
        parts: tuple = totals
        totals = Totals._make(
            np.repeat(part, replications, axis=0) if np.ndim(part) else part for part in parts
        )
    # A log has no long run to fall short of.
    return _with_delays(
        replace(averages(network, totals), start_up_bias=0.0), tally, is_sample=False
    )


def _with_delays(found: Performance, tally: Tally, *, is_sample: bool) -> Delays:
    bins = tally.bins()
    if unseen := np.setdiff1d(range(len(found.queues.value)), bins.series).tolist():
        message = f"No job left these classes, so their waits are unknown, and given as 0: {unseen}"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return Delays(
        **vars(found), _bins=np.array(bins), _runs=tally.replications, _is_sample=is_sample
    )
