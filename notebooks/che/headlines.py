"""What Che, Dong and Namkoong's abstract and conclusion promise, and the numbers that we quote."""

from statistics import mean, variance

from qcore.gallery.headlines import Headline

QUALITY, RULES = "fig08_gradient_quality", "extra_work_conserving_gradients"
SOFTMAX, BARS, LUCK = "fig12_work_conserving_softmax", "fig14_relative_costs", "extra_training_luck"
PRIORITIES, BUFFERS = "fig09_learning_cmu", "fig11_admission_control"
EFFICIENCY, SEEDS, FIFTY = "extra_sample_efficiency", "extra_five_seeds", "extra_ppo_fifty_actors"
OVER_PPO, FROM_18 = "PATHWISE's cost over PPO's", "On average from 18 classes up, *"
LARGE, BURSTY = "On large networks *", "With hyper-exponential times *"
PPO, SPSA = "From 18 classes on, *", "On * classes PATHWISE costs less than SPSA *"
STABLE = "An untrained work-conserving policy is stable *"
UNSTABLE = "An untrained policy with the plain softmax *"
REPLAY = {"extra_nonstationary": "A recorded log gives the gradient *"}


def claim(item, text, form, reading=None):
    """What a claim measured, with its interval if that is finite."""
    return lambda results: format(results.claim(item, text, reading=reading), form)


def row(item, form, /, **keys):
    """A row of an item's CSV, with its interval."""
    return lambda results: format(results.row(item, **keys), form)


def value(item, form, /, **keys):
    """The same without its interval."""
    return lambda results: format(results.row(item, **keys).value, form)


def span(item, form, /, **keys):
    """The range of some rows."""

    def text(results):
        values = [one.value for one in results.rows(item, **keys)]
        return f"{min(values):{form}} to {max(values):{form}}"

    return text


def usual_maxpressure(results):
    """How far the usual rule is below the printed column, in percent, from table to table."""
    found = results.claims("table*", "*the cost of MaxPressure over the printed one*")
    below = [100 * (1 - one.value) for one in found]
    return f"{min(below):.0f} to {max(below):.0f}"


def idling_maxpressure(results):
    """The largest gap between the idling rule and a table's printed column, in percent."""
    found = results.claims("table*", "*the cost of MaxPressure over the printed one*")
    return f"{max(100 * abs(one.about['readings'][0]['measured'] - 1) for one in found):.0f}"


def wins(results):
    """The share of Figure 8's settings that PATHWISE wins. Only the long run narrows it down."""
    found = results.row(QUALITY, quantity="percent of settings that PATHWISE wins")
    return f"{found:.1f}" if results.is_long(QUALITY) else f"{found.value:.0f}"


def cosines(form, estimator):
    return span(RULES, ".2f", form=form, estimator=estimator, quantity="cosine")


def factors_in_data(results):
    """The data that PPO needs to reach the printed PATHWISE's cost, network by network."""
    needs, void = [], []
    for one in results.rows(EFFICIENCY, policy="pathwise", quantity="factor"):
        n = one.about["classes"]
        rows = results.rows(EFFICIENCY, policy="pathwise", classes=n)
        found = {row.about["quantity"]: float(f"{row.value:.2g}") for row in rows}
        place = "on criss-cross" if n == "3" else f"on {n} classes"
        if found["whether the factor means little"]:
            void.append(place)
        elif found["seeds with a bound on the factor"]:
            bound = (
                f"{found['factor']:g} or more (95%: at least {found['low end of the factor']:g})"
            )
            needs.append(f"{bound} times its data {place}")
        else:
            low, high = (found[f"{end} end of the factor"] for end in ("low", "high"))
            needs.append(f"{found['factor']:g} ({low:g} to {high:g}) times its data {place}")
    parts = [f"to reach its cost PPO needs {listed(needs)}"] if needs else []
    if void:
        parts.append(f"{listed(void)} PATHWISE gains too little for a factor to mean much")
    return ", while ".join(parts)


def listed(phrases):
    return " and ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))


def of_long_run(item, number):
    """A number that only an item's long run gives."""
    return lambda results: number(results) if results.is_long(item) else "(not run)"


def smaller_networks(results):
    """The range of PATHWISE's cost over PPO's, with 50 actors, below 18 classes."""
    rows = results.rows(FIFTY, quantity=OVER_PPO)
    ratios = [one.value for one in rows if one.about["table"] == "1" or int(one.about["row"]) < 18]
    return f"{min(ratios):.2f} to {max(ratios):.2f}"


def between_seeds(policy):
    """The relative standard deviation of a fresh cost between seeds, pooled over the rows."""

    def text(results):
        costs, quantity = {}, "one run's cost over the published one"
        for one in results.rows(SEEDS, policy=policy, protocol="fresh", quantity=quantity):
            costs.setdefault((one.about["table"], one.about["row"]), []).append(one.value)
        return f"{100 * mean(variance(one) / mean(one) ** 2 for one in costs.values()) ** 0.5:.1f}"

    return text


NUMBERS = {
    "pathwise_cosine": value(QUALITY, ".2f", quantity="mean PATHWISE cosine"),
    "reinforce_cosine": value(QUALITY, ".2f", quantity="mean REINFORCE cosine"),
    "published_pathwise": value(QUALITY, ".2f", quantity="published mean PATHWISE cosine"),
    "published_reinforce": value(QUALITY, ".2f", quantity="published mean REINFORCE cosine"),
    "wins": wins,
    "conserving_cosine": cosines("work_conserving", "All three rules"),
    "our_cosine": cosines("work_conserving", "Our rules"),
    "printed_cosine": claim(RULES, "PATHWISE, as Section 3.2 *", ".2f"),
    "coded_cosine": claim(RULES, "PATHWISE, as Section 3.2 *", ".2f", reading="*"),
    "theta_cosines": span(
        "fig06_direct_smoothing", ".2f", method="PATHWISE", quantity="cosine of one theta"
    ),
    "untrained": claim(SOFTMAX, "An untrained work-conserving policy costs *", ".2f"),
    "plain_growth": claim(SOFTMAX, UNSTABLE, ".1f"),
    "ppo_over_cmu": claim(SOFTMAX, "With *, work-conserving PPO beats *", ".2f"),
    "over_ppo": claim(BARS, PPO, ".2f"),
    "equal_data": span(EFFICIENCY, ".2f", policy="ppo_1", quantity="final cost over PATHWISE's"),
    "factors_in_data": factors_in_data,
    "fifty_large": of_long_run(FIFTY, claim(FIFTY, FROM_18, ".2f")),
    "fifty_published": of_long_run(FIFTY, claim(FIFTY, FROM_18, ".2f", reading="*")),
    "fifty_smaller": of_long_run(FIFTY, smaller_networks),
    "pairs": claim(PRIORITIES, "PATHWISE sorts *", ".0f"),
    "pairs_at_one": claim(PRIORITIES, "With beta = 1, *", ".0f"),
    "priority_lead": claim(PRIORITIES, "PATHWISE costs less than REINFORCE on average *", ".1f"),
    "buffer_lead": claim(BUFFERS, SPSA, ".1f"),
    "small_batches": claim(BUFFERS, "SPSA costs more *", ".2f"),
    "late_buffer": claim("fig10_buffer_sizes", "* lie at 14 and 15 *", ".1f"),
    "their_buffer": claim("fig10_buffer_sizes", "* lie at 14 and 15 *", ".1f", reading="*"),
    "large_theirs": claim(LUCK, LARGE, ".1f"),
    "large_fresh": claim(LUCK, LARGE, ".1f", reading="*"),
    "seeds_theirs": claim(SEEDS, LARGE, ".1f"),
    "seeds_fresh": claim(SEEDS, LARGE, ".1f", reading="*"),
    "bursty_fresh": claim(LUCK, BURSTY, ".1f", reading="*"),
    "seeds_bursty": claim(SEEDS, BURSTY, ".1f", reading="*"),
    "surge": row(
        "extra_nonstationary",
        ".0f",
        policy="Learned from the model",
        quantity="percent saved",
        rival="cmu",
    ),
    "usual_maxpressure": usual_maxpressure,
    "idling_maxpressure": idling_maxpressure,
    "cmu_at_30": row("table2_reentrant1", ".1f", classes=30, policy="cmu", quantity="cost"),
    "cmu_at_15": row("table4_reentrant2", ".1f", classes=15, policy="cmu", quantity="cost"),
    "bursty_cmu": row("table5*", ".1f", classes=15, policy="cmu", quantity="cost"),
    "bursty_cmu_theirs": row(
        "table5*", ".1f", classes=15, policy="cmu", quantity="cost under their protocol"
    ),
    "fluid_seldom": row("table2_reentrant1", ".1f", classes=6, policy="fluid", quantity="cost"),
    "fluid_often": row(
        "table2_reentrant1",
        ".1f",
        classes=6,
        policy="fluid",
        quantity="cost with a plan every 50 events",
    ),
    "pathwise_exponent": claim(
        "extra_variance_scaling", "Theorem 2: PATHWISE's estimation noise *", ".1f"
    ),
    "reinforce_exponent": claim("extra_variance_scaling", "Theorem 2 and Corollary 2: *", ".1f"),
    "noise_ratio": claim("extra_variance_scaling", "* is below REINFORCE's at every load *", ".2f"),
    "optimum": value("extra_optimal_policy", ".3f", quantity="optimal cost"),
    "attained": row("extra_optimal_policy", ".2f", quantity="simulated long-run cost"),
}
for recipe, policy in ("printed", "pathwise"), ("our", "pathwise_ours"):
    spread = "percent standard deviation of training"
    NUMBERS[f"{recipe}_luck"] = value(LUCK, ".1f", policy=policy, quantity=spread)
    NUMBERS[f"{recipe}_spread"] = of_long_run(SEEDS, between_seeds(policy))
    for protocol in "theirs", "fresh":
        keys = {"policy": policy, "protocol": protocol}
        ratio = row(SEEDS, ".3f", **keys, quantity="mean cost over the published PATHWISE")
        saved = row(SEEDS, ".1f", **keys, quantity="mean percent saved over the best index policy")
        NUMBERS[f"{recipe}_ratio_{protocol}"] = of_long_run(SEEDS, ratio)
        NUMBERS[f"{recipe}_saving_{protocol}"] = of_long_run(SEEDS, saved)

HEADLINES = [
    Headline(
        "One PATHWISE trajectory gives a better gradient than a thousand of REINFORCE",
        claims={
            QUALITY: "PATHWISE has the higher mean cosine *",
            "fig01_sample_efficiency": "One PATHWISE trajectory beats 1000 *",
        },
        answer="On the paper's test policies its mean cosine with the true gradient is "
        "{pathwise_cosine}, against {reinforce_cosine}, though on work-conserving ones it is "
        "{conserving_cosine}.",
    ),
    Headline(
        "With far less data, it tunes priorities and buffers better than REINFORCE and SPSA",
        claims={PRIORITIES: "PATHWISE costs less than REINFORCE on average *", BUFFERS: SPSA},
        answer="Its priorities hold {priority_lead} fewer jobs than REINFORCE's with 100 times the "
        "data, and on the largest networks its buffers cost {buffer_lead} less than SPSA's with "
        "1000 times.",
    ),
    Headline(
        "The work-conserving softmax makes a neural policy stable",
        claims={SOFTMAX: [STABLE, UNSTABLE]},
        answer="Even untrained it costs {untrained} times as much as the cμ rule, while under a "
        "plain softmax the queues are {plain_growth} times as long in a run's second half as "
        "in its first.",
    ),
    Headline(
        "On large networks the learned schedulers beat the standard policies by 3% or more",
        claims={LUCK: LARGE},
        answer="From 18 classes on they save {large_theirs}% over the best index policy under the "
        "authors' protocol, and {large_fresh}% on fresh runs with the usual MaxPressure.",
        long=Headline(
            "On large networks the learned schedulers beat the standard policies by 3% or more",
            claims={SEEDS: LARGE},
            answer="From 18 classes on, and over five training seeds, they save {seeds_theirs}% "
            "over the best index policy under the authors' protocol, and {seeds_fresh}% on fresh "
            "runs with the usual MaxPressure.",
        ),
    ),
    Headline(
        "PATHWISE is 50 times as sample-efficient as PPO",
        claims={BARS: PPO},
        answer="From 18 classes on our PATHWISE costs {over_ppo} times as much as the published "
        "PPO, which had 50 times its data, but we have not measured how much data PPO needs.",
        needs_paper_size=True,
        long=Headline(
            "PATHWISE is 50 times as sample-efficient as PPO",
            claims={EFFICIENCY: "On *", FIFTY: "* with 50 times its data *"},
            answer="With a fiftieth of PPO's data it costs {fifty_large} times as much from 18 "
            "classes on, and {fifty_smaller} times on smaller networks; {factors_in_data}.",
            needs_paper_size=True,
        ),
    ),
    Headline(
        "The method copes with times that are not exponential, and with rates that vary",
        claims={LUCK: BURSTY} | REPLAY,
        answer="With hyper-exponential times it saves {bursty_fresh}% over the best index policy "
        "on fresh runs, and through a surge of our own design our variant of it saves {surge}% "
        "over the cμ rule.",
        long=Headline(
            "The method copes with times that are not exponential, and with rates that vary",
            claims={SEEDS: BURSTY} | REPLAY,
            answer="With hyper-exponential times, and over five training seeds, it saves "
            "{seeds_bursty}% over the best index policy on fresh runs, and through a surge of our "
            "own design our variant of it saves {surge}% over the cμ rule.",
        ),
    ),
]
