"""A run in progress: it feeds the event loop with births and with memory.

Control returns here after each block of births, so Ctrl-C works, and memory follows the number
of packets in flight, whatever the horizon.
"""

import numpy as np

from qcore import _checks
from qcore.distributions import Constant
from qcore.packet import _calendars, _events
from qcore.packet._arrivals import BIRTH, PoissonArrivals
from qcore.packet.network import Network
from qcore.streams import _generators

MAX_IN_FLIGHT = 2**23


class Engine:
    """A network that starts empty at time 0."""

    def __init__(self, network: Network, seed: int, discipline: str, slot: float | None) -> None:
        if _checks.choice("discipline", discipline, ["fifo", "sharing"]) == "sharing":
            self._kernel = _events.advance_sharing
        elif isinstance(network.service, Constant) and np.ptp(network.speeds) == 0:
            self._kernel = _events.advance_equal
        else:
            self._kernel = _events.advance_fifo
        slot = 0.0 if slot is None else _checks.number("slot", slot, above=0)
        birth_rng, table_rng, self._service_rng = _generators(seed, 3)
        self._arrivals = PoissonArrivals(network, slot, birth_rng, table_rng)
        self._births = np.empty(0, BIRTH)

        routes = network.routes.astype(np.uint16)
        routes[:, range(network.nodes), range(network.nodes)] = _events.ARRIVED
        self.links = np.zeros(len(network.links), _events.LINK)
        self.links["head"], self.links["slowness"] = network.links[:, 1], 1 / network.speeds
        self.counters = np.zeros(1, _events.COUNTERS)
        self._state = _events.State(
            routes.reshape(-1, network.nodes),
            network.service._law(),
            self.links,
            np.zeros(1, _events.PACKET),
            _calendars.empty(len(self.links)),
            self.counters,
        )

    @property
    def in_flight(self) -> int:
        """The packets now in the network."""
        return int(self.links["length"].sum())

    def advance(self, until: float) -> None:
        """Run up to and including the time `until`."""
        while True:
            if not len(self._births):
                self._births = self._arrivals.block()
                self._make_room(self.in_flight + len(self._births))
            taken = self._kernel(self._state, self._births, float(until), self._service_rng)
            self._births = self._births[taken:]
            if len(self._births):
                return

    def _make_room(self, packets: int) -> None:
        if packets > MAX_IN_FLIGHT:
            raise OverflowError(
                f"Over {MAX_IN_FLIGHT:,} packets are queued: the network is overloaded"
            )
        if packets >= len(self._state.packets):
            larger = np.zeros(2 * packets, _events.PACKET)
            larger[: len(self._state.packets)] = self._state.packets
            self._state = self._state._replace(packets=larger)
