import numpy as np
import pytest
from scipy import stats

from qcore.estimates import Estimate, alike, stack


def test_interval_is_students():
    samples = np.random.default_rng(1).normal(size=7)
    low, high = stats.ttest_1samp(samples, 0).confidence_interval()
    assert Estimate(samples).ci95 == pytest.approx((high - low) / 2)


def test_one_sample_has_an_infinite_interval():
    assert Estimate(np.array([3.0])).ci95 == np.inf


def test_a_difference_is_paired():
    rng = np.random.default_rng(2)
    common = rng.normal(size=20)
    one, other = common + 0.01 * rng.normal(size=20), common
    low, high = stats.ttest_rel(one, other).confidence_interval()
    assert (Estimate(one) - Estimate(other)).ci95 == pytest.approx((high - low) / 2)


def test_ratios_cover_the_truth_95_times_in_100():
    rng = np.random.default_rng(3)
    below = rng.normal(10, 1, size=(30, 4000))
    ratio = Estimate(2 * below + rng.normal(5, 2, size=below.shape)) / Estimate(below)
    assert np.mean(abs(ratio.value - 2.5) <= ratio.ci95) == pytest.approx(0.95, abs=0.012)


def test_arrays_broadcast_over_the_entries_and_not_the_samples():
    curve = stack([Estimate(np.array([1.0, 3.0])), Estimate(np.array([5.0, 7.0]))])
    assert (np.array([10, 100]) * curve).value.tolist() == [20, 600]
    assert curve[1].value == 6
    assert curve.sum().samples.tolist() == [6, 10]


def test_unequal_sample_counts_pair_only_after_merging():
    long, short = Estimate(np.arange(8.0)), Estimate(np.arange(4.0))
    with pytest.raises(ValueError, match="equally many"):
        long - short
    assert alike(long, short)[0].samples.tolist() == [0.5, 2.5, 4.5, 6.5]
