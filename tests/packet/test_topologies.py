import networkx as nx
import numpy as np
import pytest

from qcore import packet
from qcore.packet import bounds


@pytest.mark.parametrize("size", [2, 5, 8])
@pytest.mark.parametrize("routing", ["greedy", "randomized"])
def test_link_rates_are_those_of_theorem_6(size, routing):
    network = packet.array(size, rate=0.1, routing=routing)
    tails, heads = network.coordinates[network.links.T]
    place = (np.maximum(tails, heads) * (tails != heads)).sum(axis=1)
    assert network.link_rates == pytest.approx(0.1 * place * (size - place) / size)


@pytest.mark.parametrize(
    ("network", "graph"),
    [
        (packet.array(4, load=0.5), nx.grid_graph((4, 4))),
        (packet.array(3, load=0.5, dimensions=3), nx.grid_graph((3, 3, 3))),
        (packet.torus(4, load=0.5), nx.grid_graph((4, 4), periodic=True)),
        (packet.torus(5, load=0.5), nx.grid_graph((5, 5), periodic=True)),
        (packet.hypercube(4, load=0.5), nx.hypercube_graph(4)),
    ],
)
def test_greedy_routes_are_shortest_paths_of_the_named_graph(network, graph):
    assert nx.is_isomorphic(nx.Graph(network.links.tolist()), graph)
    mean_distance = nx.average_shortest_path_length(graph) * (1 - 1 / network.nodes)
    assert network.link_rates.sum() / network.total_rate == pytest.approx(mean_distance)
    assert bounds.most_services(network) == nx.diameter(graph)


def test_the_butterfly_and_the_torus_load_all_links_alike():
    assert packet.butterfly(3, rate=1).link_rates == pytest.approx(0.5)
    assert packet.torus(4, rate=1).link_rates == pytest.approx(0.5)


def test_nearby_destinations_halve_with_each_step():
    chances = packet.array(9, rate=1, dimensions=1, destinations="nearby").rates[4]
    assert chances == pytest.approx(np.array([1, 1, 2, 4, 16, 4, 2, 1, 1]) / 32)


def test_the_mean_remaining_distance_is_at_most_n_less_a_half():
    assert bounds.remaining_services(packet.array(6, load=0.5)).max() == pytest.approx(5.5)
