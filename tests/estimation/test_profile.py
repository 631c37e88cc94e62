"""The profile interval's radius, the ends of a scale, and the warnings about an outcome's shape."""

import numpy as np
import pandas as pd
import pytest
from builders import experiment, two_groups
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import qeetools as qee
from qeetools.estimation.intervals import Profile, Reference, tube_radius

pytestmark = pytest.mark.filterwarnings("ignore::qeetools.QEEWarning")

DRAWS = 40_000
NOISE = np.random.default_rng(0).normal(size=(DRAWS, 2))
MARGIN = 4 * np.sqrt(0.09 / DRAWS)
NORMAL = stats.norm.ppf((np.arange(500) + 0.5) / 500)
L = np.array([[-99, 0], [0, 0], [0, 99]])


def distances(corners, correlation):
    """From each error to a staircase, in the metric that makes the errors independent."""
    corners = corners @ np.linalg.inv(np.linalg.cholesky([[1, correlation], [correlation, 1]])).T
    nearest = np.full(DRAWS, np.inf)
    for start, step in zip(corners, np.diff(corners, axis=0)):
        along = np.clip((NOISE - start) @ step / (step @ step), 0, 1)
        nearest = np.minimum(nearest, np.hypot(*(NOISE - start - along[:, None] * step).T))
    return nearest


@pytest.mark.parametrize("correlation", [-0.9, -0.4, 0, 0.5, 0.999])
def test_the_tube_round_an_l_holds_the_confidence_exactly(correlation):
    missed = distances(L, correlation) > tube_radius(0.1, correlation)
    assert missed.mean() == pytest.approx(0.1, abs=MARGIN)


def test_with_few_groups_too():
    scale = np.sqrt(np.random.default_rng(1).chisquare(6, DRAWS) / 6)
    missed = distances(L, 0.3) > scale * tube_radius(0.1, 0.3, Reference(6))
    assert missed.mean() == pytest.approx(0.1, abs=MARGIN)


@given(st.integers(0, 10**6), st.floats(-0.9, 0.95), st.floats(0.1, 5))
def test_no_other_staircase_needs_more(seed, correlation, stride):
    rng = np.random.default_rng(seed)
    arms = []
    for sign in (-1, 1):
        lengths = np.append(rng.exponential(stride, 6), 99)
        arms.append(
            sign
            * np.cumsum(lengths[:, None] * np.eye(2)[(np.arange(7) + rng.integers(2)) % 2], axis=0)
        )
    corners = np.vstack([arms[0][::-1], [0, 0], arms[1]])
    assert np.mean(distances(corners, correlation) > tube_radius(0.1, correlation)) < 0.1 + MARGIN


def test_width_on_a_smooth_outcome():
    grid = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    effect = two_groups(grid + 1, grid).quantile_effect(0.5, interval="profile")
    half = 2.06 * np.sqrt(2 * 0.25 / 20_000) / stats.norm.pdf(0)
    np.testing.assert_allclose(
        [*effect.conf_low, *effect.conf_high], [1 - half, 1 + half], atol=3e-4
    )


@given(st.integers(0, 10**6), st.floats(-0.95, 0.95), st.sampled_from([0.05, 0.5, 0.95]))
def test_limits_against_a_walk_round_the_ellipse(seed, correlation, q):
    rng = np.random.default_rng(seed)
    first, second = (qee.Distribution(rng.uniform(1, 7, 40)) for _ in range(2))
    matrix = 0.04**2 * np.array([[1, correlation], [correlation, 1]])
    angle, radius = np.linspace(0, 2 * np.pi, 50_001), 0.04 * tube_radius(0.1, correlation)

    def quantile(law, p):
        return np.where(p > 1, 7, np.where(p <= 0, 1, law.near(p)))

    gaps = quantile(first, q + radius * np.cos(angle))
    gaps -= quantile(second, q + radius * np.cos(angle - np.arccos(correlation)))
    low, high = Profile(q, first, second, matrix, limits=(1, 7)).bounds(0.1)
    assert -6 <= low <= gaps.min() and gaps.max() <= high <= 6
    if q == 0.5:  # Past an end of the scale, the interval may be a little wider than the walk.
        assert (low, high) == (gaps.min(), gaps.max())


def scale(**options):
    units = pd.DataFrame({"w": np.arange(40) % 2, "y": np.arange(40) // 10 + 2.0})
    return experiment(units, p=0.5).compare("y", exposure=qee.Own(), **options)


def test_an_infinite_end_stops_where_the_scale_does_and_no_other_moves():
    q = [0.05, 0.5, 0.95]
    free, closed, floor = (
        scale(limits=ends).quantile_effect(q) for ends in (None, (1, 7), (1, None))
    )
    assert np.isinf(free.conf_high).tolist() == [True, False, True]
    assert closed.conf_high.tolist() == [1, free.conf_high[1], 2]
    assert floor.conf_high.tolist() == [1, free.conf_high[1], np.inf]


@pytest.mark.parametrize(
    "limits, message",
    [
        ((3, None), r"holds 2 in .*0.*\(10 such"),
        ((7, 1), "not the lowest"),
        (7, "such as"),
        (("1", 7), "such as"),
    ],
)
def test_limits_that_do_not_fit_are_refused(limits, message):
    with pytest.raises(qee.QEEError, match=message):
        scale(limits=limits)


def test_a_level_that_lacks_the_rare_events_is_doubted_on_the_evidence_of_the_other():
    effect = two_groups(np.zeros(60), np.arange(340) < 14).mean_effect()
    assert "rare or extreme outcomes" in effect.warnings[0]


def test_skew_warns_and_ordinary_outcomes_do_not():
    skewed, mild = np.exp(NORMAL), np.exp(NORMAL / 4)
    assert "rare or extreme" in two_groups(skewed, skewed).gini_effect().warnings[0]
    assert not two_groups(mild, mild).gini_effect().warnings
    assert not two_groups(NORMAL > 0.8, NORMAL > 1).mean_effect().warnings
    assert not two_groups(NORMAL, NORMAL).tail_mean_effect([0.25, 0.5]).warnings


def test_a_tail_mean_warns_beside_a_jump_and_not_in_the_middle_of_an_atom():
    y = np.repeat([0, 5, 6], [155, 245, 100])
    assert "near a jump" in two_groups(y, y + NORMAL).tail_mean_effect(0.3).warnings[0]
    assert not two_groups(y, y).tail_mean_effect(0.55).warnings


@pytest.mark.parametrize("correlation", [-0.9, -0.4, 0, 0.5, 0.9])
def test_the_radius_against_an_integral_over_directions(correlation):
    """Along a ray the distance to an L grows in proportion, and the normal has a known tail."""
    angle = (np.arange(20_000) + 0.5) * 2 * np.pi / 20_000
    apart = np.array([angle, angle - np.arccos(correlation)])
    distance = np.where(np.cos(apart) > 0, np.abs(np.sin(apart)), 1).min(axis=0)
    missed = np.exp(-0.5 * (tube_radius(0.1, correlation) / distance) ** 2)
    assert missed.mean() == pytest.approx(0.1, abs=1e-6)


@pytest.mark.parametrize(("errors", "warned"), [(2, True), (3.5, False)])
def test_a_jump_is_near_within_two_and_a_half_standard_errors(errors, warned):
    y = np.repeat([0, 5], [200, 300])
    q = 0.4 - errors * np.sqrt(0.4 * 0.6 / 500)
    found = two_groups(y, y).tail_mean_effect(q).warnings
    assert any("near a jump" in warning for warning in found) == warned


@pytest.mark.parametrize("tail, sign", [("lower", -1), ("upper", 1)])
def test_only_the_cut_beside_the_jump_is_named_in_either_tail(tail, sign):
    y = sign * np.repeat([0, -5], [200, 300])
    near, far = 0.5 + sign * 0.13, 0.5 + sign * 0.3
    with pytest.warns(qee.IntervalWarning, match=f"At q = {near:g} the tail ends near a jump"):
        two_groups(y, y).tail_mean_effect([far, near], tail=tail)


def test_a_jump_is_near_from_farther_off_where_whole_schools_share_a_value():
    school = np.repeat(np.arange(40), 25)
    units = pd.DataFrame({"school": school, "w": school % 2, "y": 5.0 * (school >= 16)})

    def warns(design):
        study = qee.Experiment(units, treatment="w", design=design)
        effect = study.compare("y", exposure=qee.Own()).tail_mean_effect(0.25)
        return any("near a jump" in warning for warning in effect.warnings)

    assert warns(qee.Clustered("school")) and not warns(qee.Bernoulli(0.5))
