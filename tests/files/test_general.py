"""Pools, patience and random routes in a multi-class file, and the ways to get them wrong."""

import re

import numpy as np
import pytest

from qcore import files, multiclass
from qcore.distributions import Exponential

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DESK = """format: 1
kind: multiclass
servers:
  - {name: desk, count: 3, preemptive: false}
classes:
  - name: Tier-2 repair
    server: bench
    service_time: 1
  - name: call
    server: desk
    arrival_rate: 2
    service_time: {law: exponential, mean: 1}
    patience: {law: exponential, mean: 4}
    abandonment_cost: 5
    next: {Tier-2 repair: 0.3, call: 0.1}
"""
ROUTE, POOL = "{Tier-2 repair: 0.3, call: 0.1}", "{name: desk, count: 3, preemptive: false}"
HOW_TO_POOL, NO_SHARING = "servers: [{name: desk, count: 3}]", "share a class are not supported"


@pytest.fixture
def load(tmp_path):
    def load(*changes, text=DESK):
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "net.yaml").write_text(text, encoding="utf-8")
        return files.load_multiclass(tmp_path / "net.yaml")

    return load


@pytest.mark.parametrize(
    "changes",
    [
        (),
        (ROUTE, "\n      tier-2  REPAIR: 30%\n      'call': 0,1"),
        (ROUTE, "{<<: {Tier-2 repair: 3/10}, call: 0.1}"),
        ("server: desk", "server: Desk"),
        ("false}", "no}\n  - bench"),
        ("false}", "False}\n  - {name: bench, count: 1, preemptive: true}"),
    ],
)
def test_a_general_network_is_read_as_written(load, changes):
    named = load(*changes)
    network = named.network
    assert (named.servers, named.log, named.window) == (("bench", "desk"), None, 0)
    assert (network.pool_sizes, network.preemptive) == ((1, 3), (True, False))
    assert network.routing.tolist() == [[0, 0], [0.3, 0.1]]
    assert network.patience == (None, Exponential(4))
    assert network.abandonment_costs.tolist() == [0, 5]
    assert network.loads == pytest.approx([0.6 / 0.9, 2 / 0.9 / 3])


def test_the_description_gives_the_rates_the_routes_and_the_loads(load):
    assert load().describe().splitlines()[2:] == [
        "Class call: 2 arrivals per second (mean gap 0.5); mean service 1 at desk; "
        "mean patience 4; then 30% to Tier-2 repair, 10% to call.",
        "Server bench: a single server that may interrupt a job, with a load of 0.667.",
        "Server desk: a pool of 3 that never interrupts a job, with a load of 0.741.",
    ]


def test_the_released_constructor_still_works():
    named = files.NamedMulticlass(multiclass.single_server(0.5, 1), ("a",), ("s",), "days")
    assert named.log is None
    assert "load of 0.5" in named.describe()


def test_a_pool_in_a_file_is_erlangs_queue(load):
    """M/M/3 with rate 10 and mean service 0.25 holds 6.011 jobs."""
    text = """{format: 1, kind: multiclass, servers: [{name: desk, count: 3}], classes: [
    {name: call, server: desk, arrival_rate: 10, service_time: {law: exponential, mean: 0.25}}]}"""
    sizes = {"events": 200_000, "replications": 8, "seed": 1}
    run = multiclass.simulate(load(text=text).network, multiclass.FCFS(), **sizes)
    assert run.cost.value == pytest.approx(6.011, rel=0.03)


def test_patience_makes_any_load_stable(load):
    assert load("rate: 2", "rate: 20").network.loads[1] > 7


def test_thirds_that_round_still_sum_to_one(load):
    network = load(ROUTE, "{Tier-2 repair: 2/3, call: 1/3}").network
    assert network.flows == pytest.approx(np.array([2, 3]))


@pytest.mark.parametrize(
    ("changes", "place", "advice"),
    [
        (("name: desk", "name: dsk"), "4, servers[1]", "The classes name 'bench', 'desk'"),
        ((POOL, f"{POOL}\n  - {{name: Desk}}"), "5, servers[2]", "Another server is called"),
        (("count: 3", "count: 0"), "4, servers[1].count", "at least 1"),
        (("count: 3", "count: 2.5"), "4, servers[1].count", "2.5"),
        (("count: 3", "count: 1e9"), "4, servers[1].count", "at most"),
        (("count: 3", "servers: 3"), "4, servers[1].servers", "size of a pool as `count`"),
        (("count: 3", "classes: [call]"), "4, servers[1].classes", NO_SHARING),
        (("false", "never"), "4, servers[1].preemptive", "true or false"),
        (("preemptive", "non-preemptive"), "4, servers[1].non_preemptive", "`preemptive: false`"),
        ((f"\n  - {POOL}", " 3"), "3, servers", HOW_TO_POOL),
        ((f"- {POOL}", "desk: 3"), "3, servers", HOW_TO_POOL),
        (("servers:", "pools:"), "3, pools", HOW_TO_POOL),
        (("server: bench", "servers: 3"), "7, classes[1].servers", HOW_TO_POOL),
        (("server: bench", "count: 3"), "7, classes[1].count", HOW_TO_POOL),
        (("server: bench", "Number of agents: 3"), "7, classes[1].number_of_agents", HOW_TO_POOL),
        (("server: bench", "capacity: 3"), "7, classes[1].capacity", "`buffer`"),
        (("server: bench", "preemptive: no"), "7, classes[1].preemptive", "belongs to a server"),
        (("bench", "{name: bench, count: 3}"), "7, classes[1].server", HOW_TO_POOL),
        (("bench", "[s1, s2]"), "7, classes[1].server", NO_SHARING),
        (("bench", "{s1: 0.5, s2: 0.5}"), "7, classes[1].server", NO_SHARING),
        (("server: bench", "servers: [s1, s2]"), "7, classes[1].servers", NO_SHARING),
        (("name: Tier-2 repair", "name: call"), "9, classes[2]", NO_SHARING),
        (("count: 3", "count: .inf"), "4, servers[1].count", "write 1000000"),
        (("service_time: 1", "service_rate: 2"), "8, classes[1].service_rate", "1 over the rate"),
        (("mean: 1", "rate: 2"), "12, classes[2].service_time.rate", "1 over the rate"),
        (("mean: 1", "mean: 1, sd: 2"), "12, classes[2].service_time.sd", "the square of this"),
        (("exponential, mean: 1", "erlang, mean: 1"), "12, classes[2].service_time.law", "gamma"),
        (("rate: 2", "rate: {law: poisson}"), "11, classes[2].arrival_rate", "under `gaps`"),
        (("abandonment_cost", "priority"), "14, classes[2].priority", "multiclass.Priority"),
        (("0.3", "0.95"), "15, classes[2].next", "sum to 1.05, which is over 1"),
        (("0.3", "30"), "15, classes[2].next.Tier-2 repair", "such as 0.3 or 30%"),
        (("0.3", "-0.3"), "15, classes[2].next.Tier-2 repair", "from 0 to 1"),
        (("0.3", "0,3"), "15, classes[2].next.3", "A comma within"),
        (("call: 0.1", "call:0.1"), "15, classes[2].next.call:0.1", "a space after each colon"),
        (("call: 0.1", "cal: 0.1"), "15, classes[2].next.cal", "Did you mean 'call'?"),
        (("call: 0.1", "exit: 0.7"), "15, classes[2].next.exit", "sends to no class leave"),
        (("call: 0.1", "call: 0.1, Call: 0.1"), "15, classes[2].next.Call", "given twice"),
        ((ROUTE, "[call, Tier-2 repair]"), "15, classes[2].next", "classes with probabilities"),
        ((ROUTE, "{call: 1}"), "15, classes[2].next", "circle call → call for ever"),
        (
            ("0.3", "0.9", "time: 1\n", "time: 1\n    next: call\n"),
            "9, classes[1].next",
            "circle Tier-2 repair → call → Tier-2 repair for ever",
        ),
        (("{law: exponential, mean: 4}", "log"), "13, classes[2].patience", "holds no patience"),
        (("{law: exponential, mean: 4}", "-1"), "13, classes[2].patience", "at least 0"),
        (("{law: exponential, mean: 4}", ""), "14, classes[2].abandonment_cost", "a `patience`"),
        (
            ("{law: exponential, mean: 4}", "", "cost: 5", "cost: 0", "count: 3", "count: 2"),
            "5, classes",
            "'desk' has a load of 1.11",
        ),
    ],
)
def test_a_mistake_is_named_with_its_line_and_the_way_out(load, changes, place, advice):
    with pytest.raises(ValueError) as error:
        load(*changes)
    assert f"net.yaml, line {place}: " in str(error.value)
    assert advice in str(error.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (("bench", "deks"), r"line 7, .*Did you mean 'desk'\?"),
        ((ROUTE, "{call: 0.1}"), "line 6, .*No job ever reaches 'Tier-2 repair'"),
        (("arrival_rate: 2", "gaps: {law: poisson, mean: 2}"), "line 11, .*write `arrival_rate`"),
        (("abandonment_cost: 5", "buffer: 2"), "line 14, .*write `buffer: 3`"),
        (("abandonment_cost", "overflow_cost"), "line 14, .*Give it a `buffer`"),
    ],
)
def test_a_network_that_is_seldom_meant_gets_a_warning(load, changes, message):
    with pytest.warns(UserWarning, match=message):
        load(*changes)


@pytest.mark.parametrize(
    "changes",
    [
        ("bench", "desk 2"),
        ("bench", "help desk"),
        ("abandonment_cost: 5", "buffer: 3"),
        (ROUTE, "{call: 0.1}", "bench", "bench\n    arrival_rate: 0"),
    ],
)
def test_its_honest_neighbour_gets_none(load, changes):
    assert load(*changes).network.classes == 2


def test_no_patience_at_all_is_erlangs_loss_system(load):
    """Three servers that are offered a load of 2 lose 4/19 of the calls."""
    changes = "{law: exponential, mean: 4}", "0", ROUTE, "Tier-2 repair", "time: 1", "time: 0.1"
    sizes = {"events": 100_000, "replications": 4, "seed": 1}
    run = multiclass.simulate(load(*changes).network, multiclass.FCFS(), **sizes)
    assert run.abandonments.value[1] / 2 == pytest.approx(4 / 19, rel=0.03)


def line_of(*servers):
    """A file in which each class has the next of these servers."""
    entry = "\n  - name: c{}\n    server: {}\n    arrival_rate: 0.1\n    service_time: 1"
    entries = (entry.format(at, server) for at, server in enumerate(servers))
    return f"format: 1\nkind: multiclass\nclasses:{''.join(entries)}\n"


@pytest.mark.parametrize(
    ("servers", "advice"),
    [
        *(([name], HOW_TO_POOL) for name in ("3", "2", "3 agents", "3x", "desk x3")),
        *(([name], HOW_TO_POOL) for name in ("three agents", "desk*3", "desk (x3)")),
        (["Oven # 1 (old)", "Oven # 2 (new)"], "for a comment"),
        (["1", "4"], HOW_TO_POOL),
        (["desk", "2"], HOW_TO_POOL),
        *(([name], NO_SHARING) for name in ("s1, s2", "'[s1, s2]'", "a or b", "s1/s2", "A and B")),
        (["lathe", "lathe + mill"], NO_SHARING),
        *(([f"Machine {end}"], "for a comment") for end in ("#1", " #12", "# 2", "#B", "#A7 old")),
        (["Line #north", "Line #south"], "for a comment"),
    ],
)
def test_a_doubtful_server_loads_with_a_warning(load, servers, advice):
    with pytest.warns(UserWarning, match=r"net\.yaml, line \d+, classes\[\d\]\.server") as said:
        assert set(load(text=line_of(*servers)).network.pool_sizes) == {1}
    assert advice in str(said[0].message)


@pytest.mark.parametrize(
    "servers",
    [
        ["1", "2", "3", "2"],
        ["2", "0", "1"],
        ["0"],
        ["R&D", "cut and paint", "I/O", "bay 3", "3D printers"],
        ["desk # the old one", "desk # 3 people sit here", "desk  #shared with sales"],
        ["'Machine #1'", "Machine#2", "'Machine' #3"],
    ],
)
def test_ordinary_names_and_comments_get_no_warning(load, servers):
    assert load(text=line_of(*servers)).network.classes == len(servers)


def test_listing_a_server_settles_the_doubt(load):
    assert load(text=line_of("3") + "servers: [3]").servers == ("3",)


@pytest.mark.parametrize(
    ("loader", "name", "old", "new"),
    [
        (files.load_slotted, "routing_split.yaml", "name: radio", "name: radio #2"),
        (
            files.load_packet,
            "minimum_delay.yaml",
            "links:",
            "links:\n  - from: Bern\n    to: Ré #1\n    speed: 1",
        ),
        (files.load_multiclass, "scheduling.yaml", "name: repair", "name: repair #1"),
        (files.load_multiclass, "scheduling.yaml", "next: polish", "next: #polish"),
    ],
)
def test_a_hash_in_a_name_is_noticed_in_every_kind_of_file(edited, loader, name, old, new):
    with pytest.warns(UserWarning, match=r"line \d+, ") as said:
        loader(edited(name, old, new))
    assert re.search(r"YAML takes '#\w+' for a comment", str(said[0].message))


def test_a_hash_within_braces_is_named_as_the_cause(load):
    with pytest.raises(ValueError, match="starts a comment, which hides the closing bracket"):
        load("name: desk", "name: desk #1")
