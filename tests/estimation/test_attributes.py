"""The other attributes: values against definitions, and influence against derivatives."""

import numpy as np
import pytest
from builders import two_groups
from scipy import stats

import qeetools as qee
from qeetools.estimation import attributes

pytestmark = pytest.mark.filterwarnings("ignore::qeetools.QEEWarning")

RNG = np.random.default_rng(0)
VALUES, WEIGHTS = np.sort(np.round(RNG.gamma(2, size=40), 1)), RNG.uniform(1, 4, size=40)
POINT = np.array([0.37])


def gini(y, w):
    return w @ np.abs(y[:, None] - y) @ w / (2 * w @ y)


def lower_mean(y, w):
    return np.diff(np.minimum(w.cumsum(), 0.37), prepend=0) @ y / 0.37


CASES = {
    "mean": (attributes.mean, lambda y, w: w @ y),
    "gini": (attributes.gini, gini),
    "below": (lambda law: attributes.share(law, y_cut(), "lower"), lambda y, w: w @ (y <= y[9])),
    "above": (lambda law: attributes.share(law, y_cut(), "upper"), lambda y, w: w @ (y > y[9])),
    "lower mean": (lambda law: attributes.tail_mean(law, POINT, "lower"), lower_mean),
    "upper mean": (
        lambda law: attributes.tail_mean(law, POINT, "upper"),
        lambda y, w: (w @ y - 0.37 * lower_mean(y, w)) / 0.63,
    ),
}


def y_cut():
    return VALUES[[9]]


@pytest.mark.parametrize("name", CASES)
def test_value_and_influence_against_the_definition(name):
    attribute, define = CASES[name]
    law = qee.Distribution(VALUES, WEIGHTS)
    estimate, influence = attribute(law)
    assert estimate[0] == pytest.approx(define(VALUES, law.weights))
    nudged = [define(VALUES, (1 - 1e-7) * law.weights + 1e-7 * spike) for spike in np.eye(40)]
    np.testing.assert_allclose(influence[:, 0], (nudged - estimate) / 1e-7, atol=1e-4)


def test_each_method_reports_its_own_attribute():
    first, second = np.arange(1.0, 101), np.arange(1.0, 101) * 3
    comparison = two_groups(first, second)
    assert comparison.distribution_effect([30, 60]).estimate == pytest.approx([0.2, 0.4])
    assert comparison.tail_share_effect(30).estimate == pytest.approx([-0.2])
    assert comparison.tail_mean_effect(0.2).estimate == pytest.approx([-2 * 10.5])
    assert comparison.tail_mean_effect(0.8, tail="upper").estimate == pytest.approx([-2 * 90.5])
    assert comparison.spread_effect(0.1, 0.9).estimate == pytest.approx([-2 * 80])
    assert comparison.gini_effect().estimate == pytest.approx([0])
    error = np.sqrt((0.3 * 0.7 + 0.1 * 0.9) / 100)
    assert comparison.distribution_effect(30).std_error == pytest.approx([error])


def test_spread_against_the_normal_theory_of_the_interquartile_range():
    grid = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    comparison = two_groups(2 * grid, grid)
    error = np.sqrt((4 + 1) * 0.25 / 20_000) / stats.norm.pdf(stats.norm.ppf(0.75))
    assert comparison.spread_effect().std_error[0] == pytest.approx(error, rel=0.02)


def test_spread_on_atoms_comes_from_a_band():
    comparison = two_groups(np.arange(200) // 10, np.arange(200) // 20)
    spread = comparison.spread_effect()
    band = comparison.quantile_effect([0.25, 0.75], simultaneous=True)
    assert spread.to_frame()["interval"][0] == "inversion"
    assert spread.conf_low[0] == band.conf_low[1] - band.conf_high[0]
    assert spread.conf_high[0] == band.conf_high[1] - band.conf_low[0]


def test_a_share_that_nobody_reaches_has_no_interval():
    with pytest.warns(qee.QEEWarning, match="fewer than five"):
        effect = two_groups(np.arange(50), np.arange(50)).tail_share_effect([20, 60])
    assert np.isnan(effect.conf_low).tolist() == [False, True]


def test_a_spread_with_one_end_on_an_atom_is_the_difference_of_its_ends_band():
    grid = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    comparison = two_groups(np.maximum(2 * grid, -1), grid)
    band, spread = (
        comparison.quantile_effect([0.25, 0.75], simultaneous=True),
        comparison.spread_effect(),
    )
    assert band.to_frame()["interval"].tolist() == ["inversion", "wald"]
    expected = band.conf_low[1] - band.conf_high[0], band.conf_high[1] - band.conf_low[0]
    assert (*spread.conf_low, *spread.conf_high) == pytest.approx(expected)


def test_a_spread_heeds_the_bandwidth():
    """A uniform kernel wider than the data gives every point a density of one over its width."""
    y = np.arange(400) / 400
    effect = two_groups(y, y).spread_effect(interval="wald", kernel="uniform", bandwidth=5)
    assert effect.std_error[0] == pytest.approx(10 * np.sqrt(2 * 0.25 / 400))


def test_one_negative_outcome_leaves_no_gini():
    with pytest.raises(qee.QEEError, match="the smallest here is -1"):
        two_groups([-1, *range(1, 50)], range(50)).gini_effect()


@pytest.mark.parametrize("confidence", [0.0, 1.0, 1.5, 95, "0.95"])
def test_a_confidence_is_strictly_between_zero_and_one(confidence):
    with pytest.raises(qee.QEEError, match="between 0 and 1"):
        two_groups(range(50), range(50)).mean_effect(confidence=confidence)


@pytest.mark.parametrize(
    "values, weights",
    [([1, np.inf], None), ([[1, 2]], None), ([1, 2], [1]), ([1, 2], [2, -1]), ([1, 2], [0, 0])],
)
def test_what_is_no_distribution_is_refused(values, weights):
    with pytest.raises(qee.QEEError, match="finite"):
        qee.Distribution(values, weights)


@pytest.mark.parametrize("q", [-0.01, 1.01])
def test_a_distribution_has_quantiles_from_zero_to_one(q):
    law = qee.Distribution([3, 5, 9], [0, 1, 1])
    assert law.quantile([0.5, 1]).tolist() == [5, 9] and law.cdf([2, 3, 5]).tolist() == [0, 0, 0.5]
    with pytest.raises(qee.QEEError, match="between 0 and 1"):
        law.quantile(q)


def test_the_truth_of_an_attribute_is_its_value_and_not_its_influence():
    law = qee.Distribution(VALUES, WEIGHTS)
    assert attributes.named("mean", {}).at(law) == pytest.approx(
        [np.average(VALUES, None, WEIGHTS)]
    )
