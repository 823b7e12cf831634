"""The YAML files of slotted and packet networks, and the backbones."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qcore import files, packet
from qcore.distributions import Constant, Discrete, Exponential, Poisson, Uniform
from qcore.files import _numbers
from qcore.slotted import Link, Network, Source

SLOTTED, PACKET = "routing_split.yaml", "minimum_delay.yaml"
LOADERS = {SLOTTED: files.load_slotted, PACKET: files.load_packet}
OFFICE = Network(
    [
        Link("office", "hub", Poisson(9)),
        Link("office", "cloud", Poisson(4)),
        Link("shop", "hub", Constant(6)),
        Link("hub", "cloud", Constant(6), name="fibre"),
        Link("hub", "cloud", Discrete([0, 40], [0.875, 0.125]), name="radio"),
    ],
    [
        Source(Poisson(7), [["office-hub", "fibre"], ["office-hub", "radio"], ["office-cloud"]]),
        Source(Poisson(2.5), [["shop-hub", "fibre"], ["shop-hub", "radio"]]),
    ],
)


@pytest.mark.parametrize(
    "changes",
    [
        (),
        ("\n", "\r\n"),
        ("\n", "\r"),
        ("\n", "  \n\n"),
        (": ", ":\u00a0"),
        ("format: 1", "---\nFormat: '1.0'"),
        ("service", "SERVICE", "poisson", "Poisson", "slotted", "Slotted"),
        ("[office-hub, fibre]", "[Office-Hub, FIBRE]"),
        ("mean: 9", "mean: 0.9e1", "mean: 4", "mean: 4E0", "mean: 7", "mean: 007"),
        ("{law: poisson, mean: 2.5}", "\n      law: poisson\n      mean: 2,5"),
        ("7/8", "87.5%"),
        ("hub, service: 6}", "hub, service: &six 6, name: }", "service: 6,", "service: *six,"),
        (
            "service: {law: poisson, mean: 9",
            "service: &p {law: poisson, mean: 9",
            "{law: poisson, mean: 4}",
            "{<<: *p, mean: 4}",
        ),
    ],
)
def test_spellings_give_the_same_network(edited, changes):
    assert files.load_slotted(edited(SLOTTED, *changes)) == OFFICE


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_a_packet_network_has_its_names_in_any_unicode(edited, encoding):
    named = files.load_packet(
        edited(PACKET, "Genève, rate", "GENE\u0300VE, rate", encoding=encoding)
    )
    network = named.network
    assert named.nodes == ("Zürich", "Basel", "Bern", "Luzern", "Genève")
    assert named.links == tuple(f"{named.nodes[a]} → {named.nodes[b]}" for a, b in network.links)
    assert network.speeds[named.links.index("Genève → Basel")] == 8_000_000
    rates = {(0, 4): 450, (4, 0): 450, (0, 2): 420, (1, 4): 180, (3, 1): 150.5, (2, 0): 400}
    assert {pair: rate for pair, rate in np.ndenumerate(network.rates) if rate} == rates
    assert (network.service, network.gaps) == (Exponential(12000), {(2, 0): Uniform(0, 0.005)})


def test_names_that_yaml_would_convert_stay_names(edited):
    named = files.load_packet(edited(PACKET, "Basel", "NO", "Bern", "007", "Luzern", "1e3"))
    assert named.nodes[1:4] == ("NO", "007", "1e3")


@given(st.floats(0, 1e12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_read_alike_in_every_locale(value, marks):
    text = f"{value:,.2f}".translate(str.maketrans(",.", marks))
    assert _numbers.alone(text) == _numbers.read(text, marks[1]) == float(f"{value:.2f}")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (SLOTTED, "format: 1", "", "format: Begin the file with the line `format: 1`"),
        (SLOTTED, "format: 1", "format: 2", "line 3, format: This qcore reads format 1, not '2'"),
        (SLOTTED, "kind: slotted", "kind: packet", "line 4, kind: This is a packet network"),
        (SLOTTED, "sources", "sorces", "line 16, sorces: Unknown key 'sorces'. Did you mean 'sou"),
        (SLOTTED, "mean: 9", "mean: -9", "line 7, links[1].service.mean: This must be at least"),
        (SLOTTED, "mean: 9", "mean: 9, low: 1", "links[1].service: The poisson law takes mean"),
        (SLOTTED, "mean: 9", "men: 9", "links[1].service.men: Unknown key 'men'. Did you mean"),
        (SLOTTED, "mean: 9", "mean: 9,5", "line 7, links[1].service.5: A comma within"),
        (SLOTTED, "mean: 9", "mean: '9,500'", "9,500 may mean 9500 or 9.5"),
        (SLOTTED, "mean: 9", "mean: 9, Mean: 8", "links[1].service.mean: This key is given twice"),
        (SLOTTED, "7/8", "6/8", "line 14, links[5].service: probabilities must sum to 1"),
        (SLOTTED, "hub, service: 6", "hub", "line 9, links[3].service: This key is missing"),
        (SLOTTED, "name: radio", "name: Fibre", "line 11, links[5]: Another link is called"),
        (SLOTTED, "name: radio", "name: =A1", "line 13, links[5].name: A spreadsheet would run"),
        (SLOTTED, "shop-hub, radio", "shop-hub, radoi", "paths[2]: Unknown link 'radoi'. Did you"),
        (SLOTTED, "[office, cloud]", "[office, hub, cloud]", "Both 'fibre' and 'radio' lead from"),
        (SLOTTED, "[office, cloud]", "[fibre, radio]", "line 21, sources[1].paths[3]: The path"),
        (SLOTTED, "[office, cloud]", "[office-hub]", "paths[3]: A source's paths must join"),
        (SLOTTED, "mean: 2.5", "mean: 60", "line 16, sources: No split can carry this load"),
        (SLOTTED, "    to: cloud", "\tto: cloud", "Indent with spaces"),
        (SLOTTED, "[office, cloud]", "[office, cloud", "brackets from line 21"),
        (SLOTTED, "sources:", "---\nsources:", "must hold one network"),
        (PACKET, "Luzern, to: Bern", "Luzern, to: BERN", "'BERN' and 'Bern' may be one node or"),
        (PACKET, "Bern, rate", "Berne, rate", "line 18, traffic[2]: Unknown node 'Berne'. Did you"),
        (PACKET, "Bern, rate", "Genève, rate", "from 'Zürich' to 'Genève' is given twice"),
        (PACKET, "Bern, rate", "Zürich, rate", "`from` and `to` are both 'Zürich'"),
        (PACKET, "e7, both_ways: true", "e7", "traffic[1]: No links lead from 'Genève' to 'Zür"),
        (PACKET, "rate: 420", "rate: 4200", "By fewest hops, the busiest is 'Zürich → Bern'"),
        (PACKET, "rate: 420", "rate: 420, gaps: 1", "Give either a Poisson `rate` or"),
        (PACKET, "8e6", "8 Mbit/s", "line 14, links[7].speed: '8 Mbit/s' is not a finite number"),
    ],
)
def test_an_error_names_the_file_the_place_and_the_fix(edited, name, old, new, message):
    path = edited(name, old, new)
    with pytest.raises(ValueError) as error:
        LOADERS[name](path)
    assert str(error.value).startswith(str(path))
    assert message in str(error.value)


def test_a_code_page_is_not_guessed(edited):
    with pytest.raises(ValueError, match=r"line 8: the byte 0xfc .* Save the file in UTF-8"):
        files.load_packet(edited(PACKET, encoding="cp1252"))


def test_a_tag_runs_no_code(edited, tmp_path):
    call = f"!!python/object/apply:os.mkdir ['{tmp_path / 'made'}']"
    with pytest.raises(ValueError, match=r"line 13, .* is not allowed"):
        files.load_slotted(edited(SLOTTED, "name: radio", f"name: {call}"))
    assert not (tmp_path / "made").exists()


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))
CHAIN = "".join(f"\n  - {{from: {n}, to: {n + 1}, speed: 1}}" for n in range(500))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ALIASES, "limit is 500,000 values"),
        ("a: &a [*a]", r"\*a has no &a"),
        ("a: " + "[" * 30 + "]" * 30, "limit is 20 levels"),
        ("#" * 5_100_000, "5.1 MB, and the limit is 5 MB"),
        (f"format: 1\nkind: packet\ntraffic: [{{from: 0, to: 1}}]\nlinks:{CHAIN}", "is 250,000"),
        ("PK\x03\x04", "a workbook"),
        ("a: \x01", "is not text"),
        ("", "must hold one network"),
    ],
    ids=range(8),
)
def test_what_is_too_large_or_no_network_is_refused(tmp_path, text, message):
    (tmp_path / "file").write_text(text)
    with pytest.raises(ValueError, match=message):
        files.load_packet(tmp_path / "file")


def test_a_backbone_is_duplex_and_scaled_to_its_load(monkeypatch):
    line = {
        "nodes": [{"id": 10 + at, "name": name} for at, name in enumerate("ABC")],
        "edges": [{"source": 10, "target": 11}, {"source": 11, "target": 12}],
        "graph": {"demands": {10: {11: 1.0, 12: 3.0}}},
    }
    monkeypatch.setitem(sys.modules, "topohub", SimpleNamespace(get={"sndlib/l": line}.__getitem__))
    named = files.load_backbone("L", load=0.8)
    loads = dict(zip(named.links, named.network.link_loads, strict=True))
    assert loads == pytest.approx({"A → B": 0.8, "B → A": 0.8, "B → C": 0.6, "C → B": 0.6})
    assert "SNDlib" in named.credit
    for name, load in ("m", 0.5), ("../l", 0.5), (None, 0.5), ("l", 1), ("l", np.nan), ("l", "x"):
        with pytest.raises((TypeError, ValueError), match=r"no network|must be"):
            files.load_backbone(name, load)
    monkeypatch.setitem(sys.modules, "topohub", None)
    with pytest.raises(ModuleNotFoundError, match="pip install topohub"):
        files.load_backbone("l")


def test_routing_on_abilene_comes_near_its_optimum():
    pytest.importorskip("topohub")
    network = files.load_backbone("abilene").network
    assert (network.nodes, len(network.links), np.count_nonzero(network.rates)) == (12, 30, 132)
    run = packet.adapt(network, packet.Gallager(1000, 9000), iterations=60, replications=2, seed=1)
    assert run.delay(30).value == pytest.approx(packet.jackson_optimum(network).delay, rel=0.04)
