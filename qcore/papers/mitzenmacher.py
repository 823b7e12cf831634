"""M. Mitzenmacher, "Bounds on the Greedy Routing Algorithm for Array Networks" (1996).

Printed numbers are text, which keeps their digits. Keys are (n, ρ), or n.
"""

import warnings
from typing import Any

from qcore import packet
from qcore._base import checks
from qcore.pipeline.scales import by_scale
from qcore.pipeline.store import Job
from qcore.streams import stream


def _cells(loads: list[float], rows: dict[int, str]) -> dict[tuple[int, float], str]:
    return {
        (size, load): number
        for size, row in rows.items()
        for load, number in zip(loads, row.split(), strict=True)
    }


TABLE1_SIMULATED = _cells(
    [0.2, 0.5, 0.8, 0.9, 0.95, 0.99],
    {
        5: "3.545 4.176 6.252 8.867 12.172 20.333",
        10: "6.929 7.748 10.652 14.718 21.034 63.950",
        15: "10.289 11.192 14.563 19.226 28.867 68.220",
        20: "13.649 14.589 18.191 20.041 31.771 77.283",
    },
)
TABLE1_ESTIMATED = _cells(
    [0.2, 0.5, 0.8, 0.9, 0.95, 0.99],
    {
        5: "3.256 3.722 5.984 8.970 12.877 21.384",
        10: "6.711 7.641 12.183 18.444 28.014 77.309",
        15: "10.123 11.518 18.329 27.718 41.990 103.312",
        20: "13.523 15.383 24.465 36.983 56.015 141.127",
    },
)
TABLE2 = _cells(
    [0.2, 0.5, 0.8, 0.9, 0.99],
    {
        5: "2.568 2.574 2.600 2.610 2.613",
        10: "4.665 4.694 4.746 4.775 4.776",
        15: "6.755 6.796 6.875 6.913 6.924",
        20: "8.841 8.887 8.982 9.041 9.029",
    },
)
TABLE2_DISTANCE = {5: "3.333", 10: "6.667", 15: "10", 20: "13.333"}
TABLE3 = {5: "1.875", 10: "1.250", 15: "2.106", 20: "1.230", 25: "2.209"}


def table_array(size: int, load: float) -> packet.Network:
    """The array of the tables, where λ = 4ρ/n. For odd n its true load is ρ(n² − 1)/n²."""
    load = checks.number("load", load, above=0, below=1)
    return packet.array(size, rate=4 * load / checks.integer("size", size, at_least=2))


def table_basis(size: int) -> str:
    """For odd n we follow the tables' λ, and so depart from the definition of ρ in Section 2.1."""
    return "corrected" if size % 2 else "as printed"


def table_horizon(size: int, load: float, scale: str) -> int:
    """The length of the run behind a cell of the tables.

    Parameters
    ----------
    size : int
        The nodes on a side (n).
    load : float
        The tables' ρ.
    scale : str
        The notebook's scale.

    Returns
    -------
    int
        In service times.
    """
    # Larger arrays average over more busy queues, and so need less time.
    relaxations = min(2000 / size, 800_000 / size**3)
    return horizon(table_array(size, load), scale, max(2.5e8 * load**3, 1e7), relaxations)


def simulate_quietly(network: packet.Network, time: float, **options: Any) -> packet.Equilibrium:
    """`packet.simulate` for smoke scale, where it need not warn that a run is short.

    Parameters
    ----------
    network : Network
        The network to simulate.
    time : float
        The horizon.
    **options
        The other arguments of `packet.simulate`.

    Returns
    -------
    Equilibrium
        With infinite intervals if the run is too short.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* too short", RuntimeWarning)
        return packet.simulate(network, time, **options)


def horizon(network: packet.Network, scale: str, hops: float, relaxations: float = 0) -> int:
    """Long enough, at standard scale, for so many hops and so many relaxation times.

    Smoke scale takes the shortest run that gives an interval, unless even that is costly.
    """
    relaxation, hop_time = packet.relaxation_time(network), 1 / network.link_rates.sum()
    standard = max(hops * hop_time, max(relaxations, 41) * relaxation)
    smoke = min(max(3e5 * hop_time, 21 * relaxation), 5e6 * hop_time)
    return round(by_scale(scale, smoke=smoke, standard=standard, full=20 * standard))


# Only readers' copies of released notebooks use what follows.


def table_jobs(
    sizes: list[int], loads: list[float], scale: str, seed: int
) -> dict[tuple[int, float], Job]:
    """The runs behind Tables I to III, from the quickest to the slowest."""
    return {
        (size, load): Job(
            simulate_quietly if scale == "smoke" else packet.simulate,
            table_array(size, load),
            table_horizon(size, load, scale),
            seed=stream(seed, "array", size, load),
        )
        for load in sorted(loads)
        for size in sorted(sizes)
    }
