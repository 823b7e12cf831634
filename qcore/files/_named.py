"""A multi-class network as its file named it, with its log."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qcore import multiclass
from qcore._base import checks
from qcore.files import _fit


@dataclass(frozen=True)
class NamedMulticlass:
    """A multi-class network, with the names that its file gave.

    Parameters
    ----------
    network : qcore.multiclass.Network
        The classes, servers and costs. Times that come from a log are fitted to it.
    classes, servers : tuple of str
        Their names, in the order of their numbers.
    time_unit : str
        The unit of rates and times, such as "seconds".
    log : qcore.multiclass.Log, optional
        The log's rows, for `multiclass.replay`. None if the file names no log.
    understood : tuple of str
        Sentences on how the log was read.
    """

    network: multiclass.Network
    classes: tuple[str, ...]
    servers: tuple[str, ...]
    time_unit: str
    log: multiclass.Log | None = None
    understood: tuple[str, ...] = ()

    @property
    def window(self) -> float:
        """The time over which rates are fitted, or 0 if there are no logged arrivals to replay.

        It runs from the log's first arrival to one mean gap after its last.
        """
        return 0.0 if self.log is None else _fit.window(self.log)

    def describe(self) -> str:
        """What was understood: the log's rows and window, the unit, the rates and the loads.

        Returns
        -------
        str
            Lines to print. A wrong unit or a misread column shows in them.
        """
        lines = [*self.understood, f"All times are in {self.time_unit}."]
        if self.window:
            lines.append(f"Rates are over the log's window of {self.window:,.6g} {self.time_unit}.")
        for at, name in enumerate(self.classes):
            lines.append(f"Class {name}: {'; '.join(self._of_class(at))}.")
        network = self.network
        for name, size, preemptive, load in zip(
            self.servers, network.pool_sizes, network.preemptive, network.loads, strict=False
        ):
            kind = "a single server" if size == 1 else f"a pool of {size}"
            habit = "may interrupt a job" if preemptive else "never interrupts a job"
            lines.append(f"Server {name}: {kind} that {habit}, with a load of {load:.3g}.")
        return "\n".join(lines)

    def split(self, share: float = 0.5) -> tuple["NamedMulticlass", "NamedMulticlass"]:
        """Cut the log in two, to train on the earlier part and to judge on the later one.

        Parameters
        ----------
        share : float
            The share of the arrivals that the earlier part takes. Jobs that arrive at one instant
            stay together. A class's rows without an arrival are shared likewise, in their order.

        Returns
        -------
        earlier, later : NamedMulticlass
            Each has its own log, which starts at time 0, and a network fitted to that alone. A
            class with no service in a part keeps the whole log's. A part may be overloaded.

        Raises
        ------
        ValueError
            If a part would not have two different arrival times.

        Warns
        -----
        UserWarning
            If a part has few rows of a class.
        """
        share = checks.number("share", share, above=0, below=1)
        if (log := self.log) is None or not self.window:
            raise ValueError("Only a network with a log of arrivals can be split")
        rows = _fit.timed(log)
        early = log.arrivals < log.arrivals[rows[int(share * len(rows))]]
        for at in range(len(self.classes)):
            untimed = np.flatnonzero((log.classes == at) & np.isnan(log.arrivals))
            early[untimed[: round(share * len(untimed))]] = True
        return self._part(log, early, "earlier"), self._part(log, ~early, "later")

    def _part(self, whole: multiclass.Log, rows: np.ndarray, which: str) -> "NamedMulticlass":
        times = whole.arrivals[rows]
        if len(np.unique(times[~np.isnan(times)])) < 2:
            raise ValueError(
                f"The log is too short to split: its {which} part would lack two different "
                "arrival times"
            )
        first, last = np.nanmin(times), np.nanmax(times)
        log = multiclass.Log(whole.classes[rows], times - first, whole.services[rows])
        if few := _fit.scarce(self.network, log, self.classes):
            warnings.warn(f"The {which} part of the log has {few}", stacklevel=3)
        said = (
            f"The {which} part of the log has {len(times):,} rows, which arrive from {first:,.6g} "
            f"to {last:,.6g} {self.time_unit}."
        )
        return replace(self, network=_fit.refitted(self.network, log), log=log, understood=(said,))

    def _of_class(self, at: int) -> Iterator[str]:
        network, unit = self.network, self.time_unit.removesuffix("s")
        if self.log is not None and (rows := np.count_nonzero(self.log.classes == at)):
            yield f"{rows:,} {'row' if rows == 1 else 'rows'}"
        if (gaps := network.arrivals[at]) is not None:
            yield f"{1 / gaps.mean:.4g} arrivals per {unit} (mean gap {gaps.mean:.4g})"
        yield f"mean service {network.services[at].mean:.4g} at {self.servers[network.servers[at]]}"
        if (patience := network.patience[at]) is not None:
            yield f"mean patience {patience.mean:.4g}"
        if network.buffers[at] is not None:
            yield f"room for {network.buffers[at]}"
        if (to := network.next_class[at]) is not None:
            chances = to if isinstance(to, dict) else {to: 1}
            routes = (f"{100 * chance:.4g}% to {self.classes[j]}" for j, chance in chances.items())
            yield f"then {', '.join(routes)}"
