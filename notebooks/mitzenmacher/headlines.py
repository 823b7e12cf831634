"""What the abstract and the summary of results of Mitzenmacher (1996) promise."""

from qcore.gallery.headlines import Headline

BOUNDS, CUBE, SPEEDS = "extra_bounds", "extra_hypercube_butterfly", "extra_optimal_capacities"
TABLE1, TABLE3 = "table1_delay", "table3_saturated_distance"


def value(item, text, form):
    """A claim's measurement as text."""
    return lambda results: format(results.claim(item, text).value, form)


def errors(results, item, ours, published, **keys):
    """The relative difference between two columns of a table, cell by cell."""
    columns = (results.rows(item, quantity=name, **keys) for name in (ours, published))
    return [one.value / other.value - 1 for one, other in zip(*columns, strict=True)]


def largest(item, ours, published, form, sweep=({},)):
    """The largest of those differences, among the cells that have any of the keys in `sweep`."""
    return lambda results: format(
        max(abs(one) for keys in sweep for one in errors(results, item, ours, published, **keys)),
        form,
    )


def table1(quantity, size, load):
    return lambda results: f"{results.row(TABLE1, quantity=quantity, size=size, load=load):.2f}"


def table3_shortfall(results):
    short = [-one for one in errors(results, TABLE3, "as defined", "published", load=0.99)]
    return f"{min(short):.0%} to {max(short):.0%}"


def run_length(results):
    length = results.row(TABLE1, quantity="estimated length of a published run")
    return f"{round(length.value, -4):,.0f}"


LIGHT = [{"load": load} for load in (0.2, 0.5, 0.8)]
NUMBERS = {
    "upper": value(BOUNDS, "Theorem 7 bounds*", ".0%"),
    "even_gap": value(BOUNDS, "* 3 for even n", ".2f"),
    "odd_gap": value(BOUNDS, "* 6 for odd n", ".2f"),
    "cube_gap": value(CUBE, "*less than the earlier factor*", ".1f"),
    "cube_earlier": lambda results: format(
        results.claim(CUBE, "*less than the earlier factor*").about["published"], "g"
    ),
    "equal_limit": value(SPEEDS, "Equal speeds fill up*", ".3f"),
    "best_limit": value(SPEEDS, "The best speeds fill up*", ".3f"),
    "nearby": value("extra_variants", "With nearby*upper bound*", ".0%"),
    "light_estimate": largest(TABLE1, "printed formula", "all packets", ".0%", LIGHT[:1]),
    "formula_short": largest(TABLE1, "printed formula", "Pollaczek-Khinchine sum", ".0%"),
    "all_error": largest(TABLE1, "all packets", "published simulation", ".1%", LIGHT),
    "moving_error": largest(TABLE1, "moving packets", "published simulation", ".1%", LIGHT),
    "run_length": run_length,
    "delay_15": table1("moving packets", 15, 0.95),
    "delay_20": table1("moving packets", 20, 0.9),
    "table2_error": largest(
        "table2_*", "remaining distance", "published remaining distance", ".1%"
    ),
    "table3_shortfall": table3_shortfall,
    "table3_error": largest(
        TABLE3, "over packets that need a saturated link", "published", ".1%", [{"load": 0.99}]
    ),
}

HEADLINES = [
    Headline(
        "The Jackson network's delay is an upper bound for greedy routing on an array",
        claims={"fig01_layering": "*", BOUNDS: ["Theorem 1:*", "Theorem 7 bounds*"]},
        answer="At every size and load of Table I, the simulated delay is at most {upper} of the "
        "bound.",
    ),
    Headline(
        "Under heavy load, the new lower bound is within a small constant factor of the upper one",
        claims={BOUNDS: ["Theorem 1* from below*", "In heavy traffic*"]},
        answer="The lower bounds hold in every run, and the factor tends to {even_gap} for even "
        "sizes and at most {odd_gap} for the odd ones that we computed.",
    ),
    Headline(
        "The technique improves the lower bound for heavily loaded hypercubes",
        claims={CUBE: "On the hypercube*"},
        answer="On our hypercubes the bounds hold, and end at most a factor {cube_gap} apart, "
        "where the earlier ones left {cube_earlier}.",
    ),
    Headline(
        "An array with the best link speeds carries more traffic at the same cost",
        claims={SPEEDS: ["Theorem 15*", "*fill up*", "Between rates*", "*stay below*"]},
        answer="Our array fills up at a rate of {best_limit} for each node in place of "
        "{equal_limit}, and the speeds are optimal with equal and with unequal link costs.",
    ),
    Headline(
        "The methods carry over to other destinations and networks",
        claims={"extra_variants": ["*lower bound holds*", "*is an upper bound*", "Slotted*"]},
        answer="Each bound holds where the paper extends it, and with nearby destinations the "
        "delay is at most {nearby} of the upper one.",
    ),
    Headline(
        "Independent M/D/1 queues give a useful estimate of the delay, best at light loads",
        claims={TABLE1: ["The estimate T(Est.) is*", "The printed formula*"]},
        answer="The printed estimate is within {light_estimate} of the delay at the lightest load "
        "and always nearer to it than the upper bound, but lies up to {formula_short} below the "
        "M/D/1 sum that it stands for.",
    ),
]
