"""Births of packets, drawn a block at a time from a stream of their own.

Networks that differ only in routes, service or slots therefore see the same packets.
"""

import numpy as np

from qcore import _alias
from qcore._jit import kernel
from qcore.packet.network import Network

# `route` is a row of the routing tables, flattened: table * nodes + destination.
BIRTH = np.dtype([("time", "f8"), ("source", "u4"), ("route", "u4")], align=True)
_BLOCK = 16384


class PoissonArrivals:
    """All sources merged into one Poisson stream. With a `slot`, births wait for its end."""

    def __init__(
        self,
        network: Network,
        slot: float,
        rng: np.random.Generator,
        table_rng: np.random.Generator,
    ) -> None:
        source, destination = np.nonzero(network.rates)
        self._pairs = _alias.table(network.rates[source, destination], source << 16 | destination)
        self._network, self._slot, self._rng, self._table_rng = network, slot, rng, table_rng
        self._time, self._gap = 0.0, 1 / network.total_rate
        self._uniform = network.nodes if np.ptp(network.rates) == 0 else 0

    def block(self) -> np.ndarray:
        """The next births, in order of time."""
        births, network = np.empty(_BLOCK, BIRTH), self._network
        self._time = _fill(births, self._time, self._gap, self._pairs, self._uniform, self._rng)
        if self._slot:
            births["time"] = np.ceil(births["time"] / self._slot) * self._slot
        if len(network.routes) > 1:
            table = self._table_rng.integers(len(network.routes), size=_BLOCK, dtype=np.uint32)
            births["route"] += table * network.nodes
        return births


@kernel
def _fill(
    births: np.ndarray,
    time: float,
    gap: float,
    pairs: np.ndarray,
    uniform: int,
    rng: np.random.Generator,
) -> float:
    """Draw births. Uniform traffic among `uniform` nodes skips the table and its cache misses."""
    for birth in births:
        time += gap * rng.standard_exponential()
        birth.time = time
        if uniform:
            place = rng.random() * uniform
            birth.source = np.uint32(place)
            birth.route = np.uint32((place - birth.source) * uniform)
            continue
        pair = _alias.pick(pairs, rng.random())
        birth.source, birth.route = pair >> 16, pair & 0xFFFF
    return time
