"""Fu and Modiano's experiments under each reading of the text."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from qcore.estimates import Estimate
from qcore.papers import fu_modiano as paper
from qcore.papers.fu_modiano import PRINTED, TUNED, Curve, Study
from qcore.slotted import GradientSampling, Network, Policy, Static
from qcore.streams import stream

PACKET_JSQ = "JSQ, packet by packet"
# The figures show the main reading. Each of the others changes one thing in it.
MAIN = "each packet draws its own path"
BATCH = "one draw routes all of a slot's packets"
FLUID = "each slot's packets are split exactly"
AVERAGED = "the averaged iterate is taken as the result"
ONE_HOP = "a packet takes a slot for each hop"
BY_PACKET = "JSQ chooses anew for each packet"
LEARNERS: dict[str, dict] = {
    "a perturbation moves traffic between two paths": {"directions": "pair"},
    "the printed step shrinks as 1/i": {"step_decay": 1},
    "the printed step shrinks as 1/√i": {"step_decay": 0.5},
}

ByReading = Mapping[str, Mapping[str, Curve]]


def under_each_reading(network: Network, policies: Mapping[str, Policy], study: Study) -> ByReading:
    """Run the policies as they are given, and again under each other reading of the text.

    Parameters
    ----------
    network : Network
        With several sources, only the readings of a split are tried.
    policies : dict
        By name. The learner is the one called `PRINTED`.
    study : Study
        The size and the seed.

    Returns
    -------
    dict
        Curves by reading and then by policy. A policy that a reading leaves alone keeps its curve
        of the reading `MAIN`.
    """
    others: dict[str, dict[str, tuple[Network, Policy]]] = {
        reading: {
            name: (network, replace(policy, reading=way))
            for name, policy in policies.items()
            if isinstance(policy, Static | GradientSampling)
        }
        for reading, way in ((BATCH, "batch"), (FLUID, "fluid"))
    }
    if parallel := len(network.sources) == 1:
        for reading, change in LEARNERS.items():
            others[reading] = {PRINTED: (network, replace(policies[PRINTED], **change))}

    main = paper.compare({name: (network, policy) for name, policy in policies.items()}, study)
    curves = {MAIN: main}
    for reading, cases in others.items():
        with contextlib.suppress(ValueError):  # near capacity, a pair's perturbation has no room
            curves[reading] = main | paper.compare(cases, study)
    if parallel and len(network.paths[0]) > 1 and not network.one_hop_per_slot:
        slower = replace(network, one_hop_per_slot=True)
        cases = {name: (slower, one) for name, one in policies.items() if name != PACKET_JSQ}
        curves[ONE_HOP] = paper.compare(cases, study)
    if parallel:
        curves[AVERAGED] = main | {PRINTED: _averaged(network, main[PRINTED], study)}
    return curves


def judge_orderings(
    claim: Callable[..., None], where: str, load: float, curves: ByReading, tuned: Curve
) -> None:
    """Judge the statement of Figures 2 and 5, that the learner has less delay than each rival.

    Parameters
    ----------
    claim : callable
        The item's `claim`.
    where : str
        The network, in words.
    load : float
        The packets that arrive in each slot.
    curves : dict
        What `under_each_reading` gives at that load.
    tuned : Curve
        That of the tuned learner, whose claims are ours.
    """
    main = curves[MAIN]
    for rival in "Uniform", "JSQ":
        text = f"has less delay than {rival} on {where} at load {load:g} (saving)"
        savings = {name: one[rival].whole - one[PRINTED].whole for name, one in curves.items()}
        ours = {}
        if rival == "JSQ":
            savings[BY_PACKET] = main[PACKET_JSQ].whole - main[PRINTED].whole
            ours[BY_PACKET] = main[PACKET_JSQ].whole - tuned.whole
        saving, setting = savings.pop(MAIN), {"loads": load}
        claim(f"{PRINTED}, {text}", saving, above=0, readings=savings, setting=setting)
        saving = main[rival].whole - tuned.whole
        claim(f"{TUNED}, {text}", saving, above=0, readings=ours, basis="ours")


def _averaged(network: Network, learned: Curve, study: Study) -> Curve:
    """Each run's averaged iterate, used as a static split from an empty start."""
    splits = np.average(learned.split.samples, axis=1, weights=np.diff(learned.times, prepend=0))
    curves = [
        paper.delay_curve(
            network, Static(split), Study(study.slots, 1, stream(study.seed, "mean", run))
        )
        for run, split in enumerate(splits)
    ]
    names = "delay", "split", "last_split"
    fields = [np.vstack([getattr(one, name).samples for one in curves]) for name in names]
    return Curve(learned.times, *map(Estimate, fields))
