"""Whether a fitted network agrees with the replay of its log, and if not, why.

The fitted network forgets the order of a log's times, or with `cycled` how its columns line up. So
we make logs that forget the same, by shuffling or rotating the real one, and replay those too. They
have its length, its start from empty and its load, and differ from one another by chance alone.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from qcore import multiclass
from qcore._base import checks
from qcore.files import _fit
from qcore.files._named import NamedMulticlass
from qcore.multiclass import Log, Network
from qcore.streams import stream

MEASURES = ("mean number of jobs", "mean wait", "share of jobs lost")
_LEVEL = 0.999  # of the range that chance explains
_MARGIN = np.log(1.1)  # a smaller difference is not worth a warning, however long the log
_ROWS = 2_000_000  # about so many are replayed, in 10 to 100 shuffled logs
_STRETCH = 100  # arrivals: a load that changes more slowly than this drifts
_CLEAR = 3.5  # standard errors, for a correlation


@dataclass(frozen=True)
class FitCheck:
    """A log's replay beside logs of its length from the fitted network. `str` says it in words.

    Parameters
    ----------
    replayed : dict
        The replay's "mean number of jobs", "mean wait" for a service, and "share of jobs lost".
    expected : dict
        For each of these, the least and the greatest value that chance explains.
    causes : dict
        If a value is outside its range, the likely causes, each with a sentence of evidence. They
        are "drifting load", "bursts", "batches", "bookings" and "services that depend on arrivals".
    """

    replayed: dict[str, float]
    expected: dict[str, tuple[float, float]]
    causes: dict[str, str]

    @property
    def agrees(self) -> bool:
        """Whether chance explains the difference. In a short log it explains a great deal."""
        return not self.causes

    def __str__(self) -> str:
        verb = "agrees" if self.agrees else "disagrees"
        lines = [f"The fitted model {verb} with the replay of the log, first come, first served."]
        for name, (low, high) in self.expected.items():
            if name != MEASURES[2] or self.replayed[name] or low:
                lines.append(
                    f"The {name} is {self.replayed[name]:.4g} in the replay, and {low:.3g} to "
                    f"{high:.3g} in logs of this length from the model."
                )
        lines += [f"Likely cause: {cause}. {evidence}" for cause, evidence in self.causes.items()]
        if self.causes:
            lines.append("Trust the replay, and not the fitted model or its intervals.")
        return "\n".join(lines)


def check_fit(named: NamedMulticlass, *, seed: int = 0) -> FitCheck:
    """Replay a log first come, first served, and warn if its fitted network behaves otherwise.

    Parameters
    ----------
    named : NamedMulticlass
        From `load_multiclass`, with a log of arrivals.
    seed : int
        For the shuffles, and for whatever the log leaves to be drawn, such as patience.

    Returns
    -------
    FitCheck

    Raises
    ------
    ValueError
        If there is no log of arrivals.

    Warns
    -----
    RuntimeWarning
        If the two differ by over a tenth, and by more than chance explains in a log of this length.
    """
    network, log = checks.instance("named", named, NamedMulticlass).network, named.log
    if log is None or not named.window:
        raise ValueError("Only a network with a log of arrivals can be checked against its replay")
    rng = np.random.default_rng(stream(seed, "shuffles"))
    count = int(np.clip(_ROWS // len(log.classes), 10, 100))

    def sample(count: int, how: str) -> np.ndarray:
        logs = (_rearranged(log, how, rng) for _ in range(count))
        return np.array([_measure(network, one, int(rng.integers(2**31)), 1) for one in logs])

    real, shuffled = _measure(network, log, seed, 8), sample(count, "shuffled")
    cycled = any(getattr(law, "order", "") == "cycled" for law in network.arrivals)
    modelled = sample(count, "rotated") if cycled else shuffled
    # We compare logarithms. The floors keep a rare wait or loss from counting as a large change.
    service = network.flows @ (1 / network.service_rates) / network.flows.sum()
    floors = np.array([1e-9, 0.05 * service, 0.01])
    logs, centre = np.log(shuffled + floors), np.log(modelled + floors).mean(axis=0)
    noise = logs - logs.mean(axis=0)
    reach = (
        stdtrit(count - 1, (1 + _LEVEL) / 2) * noise.std(axis=0, ddof=1) * np.sqrt(1 + 1 / count)
    )
    reach = np.maximum.reduce([reach, abs(noise).max(axis=0), np.full(3, _MARGIN)])
    low, high = np.maximum(np.exp(centre + np.outer([-1, 1], reach)) - floors, 0)
    excess = (np.log(real + floors) - centre) / reach
    causes = {}
    if abs(excess[worst := abs(excess).argmax()]) > 1:
        usual = modelled[:, worst].mean()
        slow = (sample(max(3, count // 10), "locally")[:, worst].mean() - usual) / (
            real[worst] - usual
        )
        causes = _causes(named, log, worse=excess[worst] > 0, slow=slow > 2 / 3)
    found = FitCheck(
        dict(zip(MEASURES, real.tolist(), strict=True)),
        dict(zip(MEASURES, zip(low.tolist(), high.tolist(), strict=True), strict=True)),
        causes,
    )
    if causes:
        warnings.warn(str(found), RuntimeWarning, stacklevel=2)
    return found


def _measure(network: Network, log: Log, seed: int, replications: int) -> np.ndarray:
    policy = multiclass.FCFS()
    with warnings.catch_warnings():  # a class that no job reached adds no wait, which is right here
        warnings.filterwarnings("ignore", "No job left")
        run = multiclass.replay(network, policy, log, seed=seed, replications=replications)
    wait = np.average(run.wait.value, weights=network.flows)
    lost = (run.losses.value + run.abandonments.value).sum() / network.arrival_rates.sum()
    return np.array([run.queues.value.sum(), wait, lost])


def _rearranged(log: Log, how: str, rng: np.random.Generator) -> Log:
    """Each class's gaps and services "shuffled", "rotated", or shuffled "locally" in stretches."""
    rows, length = _fit.timed(log), _fit.window(log)
    stretches = np.full(len(log.classes), -1)
    stretches[rows] = np.arange(len(rows)) * max(8, len(rows) // _STRETCH) // len(rows)

    def order(own: np.ndarray) -> np.ndarray:
        if how == "rotated":
            return np.roll(np.arange(len(own)), rng.integers(len(own)))
        if how == "shuffled":
            return rng.permutation(len(own))
        return np.argsort(stretches[own] + rng.random(len(own)))

    arrivals, services = log.arrivals.copy(), log.services.copy()
    for at in np.flatnonzero(np.bincount(log.classes)):
        own = rows[log.classes[rows] == at]
        if len(own):
            gaps = _fit.around(log.arrivals[own], length)[order(own)]
            start = log.arrivals[own[0]] if how == "locally" else rng.uniform(0, length)
            arrivals[own] = (start + np.append(0, gaps[:-1].cumsum())) % length
        own = np.append(own, np.flatnonzero((log.classes == at) & np.isnan(log.arrivals)))
        services[own] = log.services[own][order(own)]
    return Log(log.classes, arrivals, services)


def _causes(named: NamedMulticlass, log: Log, *, worse: bool, slow: bool) -> dict[str, str]:
    """Why the replay is `worse` or better. It is `slow` if shuffling in stretches keeps that."""
    rows = _fit.timed(log)
    gaps, services = np.diff(log.arrivals[rows]), log.services[rows]
    if worse and slow:
        return {"drifting load": _drift(named, log)}
    causes = {}
    if (together := np.mean(gaps <= 0.002 * gaps.mean())) > 0.15:
        causes["batches"] = (
            f"{together:.0%} of the jobs arrive together with the one before, or the log's clock "
            "is too coarse to part them."
        )
    # Each against its class's mean, since the model knows that classes differ.
    sizes = services * named.network.service_rates[log.classes[rows]]
    before, after = _correlation(sizes[1:], gaps), _correlation(sizes[:-1], gaps)
    if not worse and after > max(before, 0):
        causes["bookings"] = (
            f"A long job is followed by a long gap (correlation {after:.2f}), as when slots fit "
            "the work, or a client waits for one answer before it asks again."
        )
    elif link := (min(before, after, 0) if worse else max(before, 0)):
        causes["services that depend on arrivals"] = (
            f"Jobs are {'longer' if worse else 'shorter'} when they come close together "
            f"(correlation of service and gap {link:.2f})."
        )
    if causes:
        return causes
    if not worse:
        return {"bookings": "Work arrives more evenly than in a random order, as by a timetable."}
    runs = _correlation(sizes[1:], sizes[:-1]) > max(_correlation(gaps[1:], gaps[:-1]), 0)
    return {"bursts": f"{'Long services' if runs else 'Short gaps'} come in runs."}


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """The correlation where both are known, or 0 if chance explains it."""
    known = ~np.isnan(first + second)
    first, second = first[known], second[known]
    if len(first) < 3 or any(np.ptp(one) <= 1e-6 * one.max() for one in (first, second)):
        return 0.0
    found = float(np.corrcoef(first, second)[0, 1])
    return found if abs(found) > max(0.05, _CLEAR / np.sqrt(len(first))) else 0.0


def _drift(named: NamedMulticlass, log: Log) -> str:
    """The range of the load over equal periods, at the server where it varies most."""
    network, rows = named.network, _fit.timed(log)
    classes, periods = log.classes[rows], int(np.clip(len(rows) // (2 * _STRETCH), 6, 1000))
    work = np.where(
        np.isnan(log.services[rows]), 1 / network.service_rates[classes], log.services[rows]
    )
    ranges = {}
    for server in np.unique(network.servers[classes]):
        own = network.servers[classes] == server
        totals, _ = np.histogram(
            log.arrivals[rows][own], periods, (0, named.window), weights=work[own]
        )
        ranges[named.servers[server]] = totals * periods / named.window / network.pool_sizes[server]
    name, loads = max(ranges.items(), key=lambda entry: np.ptp(entry[1]))
    return (
        f"Over periods of {named.window / periods:.3g} {named.time_unit}, the load that arrives at "
        f"{name!r} runs from {loads.min():.2f} to {loads.max():.2f}. "
        "Fit busy and quiet times apart."
    )
