"""What Li and Eryilmaz promise, and the numbers that docs/papers/li_eryilmaz.md quotes."""

from qcore.gallery.headlines import Headline, Number, Results

SEARCH, ALIKE = "fig04_pattern_search", "With p = (0.2, 0.2), pattern search"
EXCESS = {"panel": "p = (0.2, 0.2)", "series": "As printed, excess drops in %"}


def saving(results: Results, system: str, rival: str) -> str:
    """How much less than a rival the best constant split drops, on a system of Section V."""
    ratio = results.claim("fig0*", f"* p = {system}, * drops no more than {rival} (ratio)")
    return f"{1 - ratio.value:.0%}"


def heaviest(results: Results, policy: str) -> Number:
    """A policy's exact drop rate at our heaviest load, when failures are rare."""
    keys = {"panel": "p = (0.01, 0.01)", "method": "exact", "policy": policy}
    return results.rows("fig02_symmetric_drops", **keys)[-1]


def last(results: Results, series: str, quantity: str = "distance") -> Number:
    """A result at the last refinement of the searches."""
    return results.rows("extra_convergence", series=series, quantity=quantity)[-1]


def slack(results: Results) -> str:
    """The least factor by which either bound exceeds the measured error."""
    ratios = []
    for allowed in results.rows("extra_estimator_bounds", quantity="guaranteed"):
        keys = {key: allowed.about[key] for key in ("bound", "failures")}
        measured = results.row("extra_estimator_bounds", quantity="measured", **keys)
        ratios.append(allowed.value / measured.value)
    return f"{round(min(ratios), -2):,.0f}"


def random_ties(results: Results) -> str:
    """The range of what JSQ drops in the introduction's example, with random ties."""
    lost = [one.value for one in results.rows("extra_lower_bound", series="JSQ, random ties")]
    return f"{min(lost):.0f} to {max(lost):.0f}%"


def excess(results: Results, series: str) -> str:
    """The most by which a search over many queues ends above the least drop rate."""
    rows = results.rows("extra_many_queues", series=series, quantity="excess drop rate, %")
    return f"{max(one.value for one in rows):.1f}%"


NUMBERS = {
    "alike_jsq": lambda results: saving(results, "(0.2, 0.2)", "JSQ"),
    "alike_randomized": lambda results: saving(results, "(0.2, 0.2)", "the best *"),
    "unlike_jsq": lambda results: saving(results, "(0.2, 0.01)", "JSQ"),
    "unlike_randomized": lambda results: saving(results, "(0.2, 0.01)", "the best *"),
    "heavy_jsq": lambda results: f"{heaviest(results, 'JSQ'):.3f}",
    "heavy_constant": lambda results: f"{heaviest(results, 'Best constant split'):.3f}",
    "attained": lambda results: f"{results.claim('extra_lower_bound', 'Prop* mean queue *'):.3f}",
    "exponent": lambda results: f"{results.claim('extra_estimator_bounds', '*3: the est*'):.2f}",
    "slack": slack,
    "growing": lambda results: f"{last(results, 'Growing precision'):.3f}",
    "fixed": lambda results: f"{last(results, 'Fixed precision'):.3f}",
    "failures": lambda results: (
        f"{round(last(results, 'Growing precision', 'failures').value, -4):,.0f}"
    ),
    "printed": lambda results: f"{results.claim(SEARCH, f'{ALIKE} ends *'):.3f}",
    "kept": lambda results: f"{results.claim(SEARCH, f'{ALIKE} ends *', reading='* keeps *'):.3f}",
    "shuffled": lambda results: (
        f"{results.claim(SEARCH, f'{ALIKE} ends *', reading='* order'):.3f}"
    ),
    "common": lambda results: f"{results.claim(SEARCH, f'{ALIKE} with common *').value:.4f}",
    "unlike": lambda results: f"{results.claim(SEARCH, '*0.01), pattern search *').value:.4f}",
    "drift_cost": lambda results: f"{results.row(SEARCH, **EXCESS).value:.1f}%",
    "random_ties": random_ties,
    "many_start": lambda results: excess(results, "Uniform start"),
    "many_printed": lambda results: excess(results, "As printed"),
    "many_common": lambda results: excess(results, "With common random numbers"),
}

HEADLINES = [
    Headline(
        "The best constant split drops less than JSQ and the best randomized split",
        claims={"fig0*_drops": "On Section V's system * the best constant split *"},
        answer="On the two systems that the text specifies it drops {alike_jsq} and {unlike_jsq} "
        "less than JSQ with random ties, and no more than the randomized split, though JSQ wins at "
        "a heavy load of ours with rare failures.",
    ),
    Headline(
        "With constant traffic, no policy does better",
        claims={"extra_lower_bound": ["Lemma 1: *", "Proposition 1: *"]},
        answer="Its mean queue is {attained} times the paper's lower bound, and neither rival's "
        "is smaller.",
    ),
    Headline(
        "Waiting for more failures estimates the drop rate as precisely as one likes",
        claims={"extra_estimator_bounds": "* error falls as *"},
        answer="The error falls as the number of failures to the power {exponent}, and the "
        "paper's bounds allow at least {slack} times as much.",
    ),
    Headline(
        "With growing precision, pattern search converges to the best split",
        claims={"extra_convergence": ["Lemma 2: *", "Proposition 5: *"]},
        answer="It keeps nearing it, and ends {growing} away, where a search with a fixed, low "
        "precision ends {fixed} away.",
    ),
    Headline(
        "The search finds the best split in the paper's simulations",
        claims={SEARCH: "With *, pattern search ends at the best split *"},
        answer="On unlike queues it does; on like ones it ends {printed} away, just beyond a limit "
        "of ours, or {kept} away if it keeps its estimates, as the proof assumes.",
    ),
]
