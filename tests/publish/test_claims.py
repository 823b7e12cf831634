import numpy as np
import pytest

from qcore.estimates import Estimate
from qcore.publish._claims import judge


def estimate(value, ci95):
    unit = Estimate(np.array([-1.0, 1.0]))
    return unit * (ci95 / unit.ci95) + value


@pytest.mark.parametrize(
    ("measured", "relation", "published", "verdict"),
    [
        (estimate(101, 0.5), "equals", 100, "reproduced"),
        (estimate(100, 5), "equals", 100, "inconclusive"),  # a wide interval earns no pass
        (estimate(102, 0.5), "equals", 100, "inconclusive"),
        (estimate(103, 0.5), "equals", 100, "not reproduced"),
        (estimate(108, 1), "about", 100, "reproduced"),
        (estimate(112, 1), "about", 100, "not reproduced"),
        (26.6667, "equals", "26.7", "reproduced"),  # text allows for rounding
        (26.6667, "equals", "26.70", "not reproduced"),
        (26.6667, "equals", 26.7, "not reproduced"),  # and an exact value gets no margin
        (estimate(1, 0.5), "above", 0, "reproduced"),
        (estimate(1, 1.5), "above", 0, "inconclusive"),
        (estimate(1, 0.5), "below", 0, "not reproduced"),
        (1.0, "at_least", 1, "reproduced"),
        (1.0, "above", 1, "not reproduced"),
        (Estimate(np.array([5.0])), "above", 0, "inconclusive"),
    ],
)
def test_the_rule(measured, relation, published, verdict):
    assert judge(measured, relation, published).verdict == verdict


def test_the_published_error_widens_the_tolerance():
    assert judge(estimate(104, 0.5), "equals", 100, published_ci95=3).verdict == "reproduced"


def test_a_claim_about_many_numbers_reports_the_worst():
    judged = judge([estimate(1, 0.1), estimate(-1, 0.1), estimate(0, 0.1)], "above", 0)
    assert (judged.verdict, judged.measured) == ("not reproduced", pytest.approx(-1))


def test_nan_gets_no_verdict():
    with pytest.raises(ValueError, match="finite"):
        judge(float("nan"), "above", 0)
