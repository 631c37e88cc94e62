"""Work that is reused or spared leaves every answer as it would be with the work done."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from builders import experiment, sample
from hypothesis import given
from hypothesis import strategies as st

import qeetools as qee
from qeetools import diagnostics, truth
from qeetools.design.groups import sole_draws, with_singletons_joined
from qeetools.design.schemes import NEVER
from qeetools.diagnostics import own_treatment
from qeetools.diagnostics.sizes import of_sizes
from qeetools.findings import silenced
from qeetools.reading import Units
from qeetools.truth import scenarios


def refuse(*args, **kwargs):
    raise AssertionError("This work should have been spared.")


def schools(seed=0):
    rng = np.random.default_rng(seed)
    school = np.arange(240) // 8
    w = (rng.permutation(30) % 2)[school]
    return pd.DataFrame({"school": [f"s{k}" for k in school], "w": w, "y": rng.normal(size=240)})


def trial(units):
    return qee.Experiment(units, treatment="w", design=qee.Clustered("school"))


def median(study):
    return study.compare("y", exposure=qee.Own()).quantile_effect(0.5).to_frame()


def test_another_draw_does_not_read_the_same_clusters_again(monkeypatch):
    first, expected = trial(schools()), median(trial(schools(1)))
    monkeypatch.setattr(Units, "_read_groups", refuse)
    pd.testing.assert_frame_equal(median(first.with_units(schools(1))), expected)


def test_another_draw_with_other_clusters_reads_them():
    first, units = trial(schools()), schools(1)
    units["school"] += np.tile(["a", "b"], 120)
    pd.testing.assert_frame_equal(median(first.with_units(units)), median(trial(units)))
    pd.testing.assert_frame_equal(median(first), median(trial(schools())))


def test_a_doubt_about_the_clusters_is_raised_for_each_draw():
    units = schools()
    units.loc[:3, "school"] = "S0"
    with pytest.warns(qee.QEEWarning, match="letter case"):
        first = trial(units)
    with pytest.warns(qee.QEEWarning, match="letter case"):
        first.with_units(units)


def test_covariates_and_the_population_are_read_once(monkeypatch):
    units, graph = sample()
    study, read = experiment(units.assign(old=units["x"] > -1), graph), []
    for name in ("covariate", "mask"):
        method = getattr(Units, name)
        monkeypatch.setattr(
            Units, name, lambda self, what, method=method: read.append(what) or method(self, what)
        )
    comparison = study.compare("y", exposure=qee.AnyNeighbor(), where="old", covariates="x")
    assert "calibrated on x" in str(comparison.quantile_effect(0.5))
    comparison.diagnose()
    assert sorted(read) == ["old", "x"]


def test_a_simulation_makes_no_checks_and_finds_what_the_front_door_does(monkeypatch):
    world = scenarios.regular(n=200)
    target = world.target(qee.AnyNeighbor(), (1, 0))
    q = [0.3, 0.6]
    options = {"confidence": 0.8, "interval": "profile"}

    def through_the_door(rng):
        comparison = world.draw(rng).compare("y", exposure=qee.AnyNeighbor(), covariates="x1")
        frame = comparison.quantile_effect(q, **options).to_frame()
        return frame.assign(truth=target.quantile_effect(q))

    expected = truth.monte_carlo(through_the_door, 12, seed=3)
    monkeypatch.setattr(diagnostics, "of_comparison", refuse)
    found = target.simulate(q, replications=12, seed=3, covariates="x1", **options)
    pd.testing.assert_frame_equal(found.drop(columns="method"), expected)


def test_draws_of_a_world_share_no_column():
    world = scenarios.regular(n=50)
    first = world.draw(1)
    before = first._run.options.units.copy()
    assert not world.draw(2).units["y"].equals(first.units["y"])
    pd.testing.assert_frame_equal(first._run.options.units, before)


@pytest.mark.parametrize("variance", ["conservative", "grouped"])
@pytest.mark.parametrize(
    "design",
    [qee.Complete(blocks="block", share=0.5), qee.Clustered("room", blocks="site", share=0.5)],
    ids=["blocks", "clusters"],
)
def test_an_effect_in_groups_never_lists_their_ties(design, variance, monkeypatch):
    monkeypatch.setattr("qeetools.reading.network.ties_within", refuse)
    place = np.arange(800)
    units = pd.DataFrame({"block": place // 10, "room": place // 20, "site": place // 200})
    baseline = np.random.default_rng(0).normal(size=800)
    world = truth.World(
        qee.SameGroup("room"), design, lambda hood: baseline[hood.unit] + hood.own, units=units
    )
    effect = world.draw(0).compare("y", exposure=qee.Own()).mean_effect(variance=variance)
    assert effect.conf_low < 1 < effect.conf_high


def in_groups(seed, clustered, by_rule):
    """A design in blocks, with few units eligible, on groups that are listed or are not."""
    rng = np.random.default_rng(seed)
    cluster = np.arange(48) // 3
    units = pd.DataFrame({"cluster": cluster, "block": cluster // 8})
    units["room"] = np.where(rng.random(48) < 0.9, cluster, rng.integers(20, size=48))
    units["able"] = (rng.random(48) < 0.1) | (np.arange(48) % 3 == 0)
    about = {"blocks": "block", "eligible": "able", "share": 0.5}
    design = qee.Clustered("cluster", **about) if clustered else qee.Complete(**about)
    tied = units["room"].to_numpy()[:, None] == units["room"].to_numpy()
    network = qee.SameGroup("room") if by_rule else tied & ~np.eye(48, dtype=bool)
    return truth.World(network, design, lambda hood: hood.own, units=units).setting, tied


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_sole_draws_against_the_definition(seed, clustered, by_rule):
    setting, tied = in_groups(seed, clustered, by_rule)
    scheme = setting.scheme
    units = scheme.clusters if clustered else np.arange(48)
    reached = [set(units[row & (scheme.blocks != NEVER)]) for row in tied]
    sole = np.array([len(each) == 1 for each in reached])
    found = sole_draws(setting.network, scheme, sole)
    assert [{unit} for unit in units[found]] == [each for each in reached if len(each) == 1]
    assert (scheme.blocks[found] != NEVER).all()
    for unit in np.flatnonzero(~sole):
        assert sole_draws(setting.network, scheme, sole | (np.arange(48) == unit)) is None


@given(st.integers(0, 10**6))
def test_stray_units_join_a_group_of_their_neighbours(seed):
    setting, tied = in_groups(seed, clustered=True, by_rule=True)
    codes = setting.scheme.clusters
    joined = with_singletons_joined(setting.network, codes)
    settled = np.bincount(codes)[codes] > 1
    for unit, row in enumerate(tied):
        votes = np.bincount(codes[row & settled], minlength=codes.max() + 1)
        if settled[unit] or not votes.any():
            assert joined[unit] == codes[unit]
        else:
            assert votes[joined[unit]] == votes.max()


@pytest.mark.parametrize("size", [4, 12, 60, 240])
@pytest.mark.parametrize("exposure", [qee.AnyNeighbor(), qee.NeighborCount(cap=2)])
def test_the_bound_on_own_treatment_holds_the_exact_gap(exposure, size):
    units = pd.DataFrame({"block": np.arange(240) // size})
    design = qee.Complete(blocks="block", share=0.25)
    world = truth.World(nx.cycle_graph(240), design, lambda hood: hood.unit % 7, units=units)
    with silenced():
        analysis = world.draw(0).compare("y", exposure=exposure)._analysis
    gap = np.ptp(own_treatment._expected_shares(analysis)[:, 1])
    assert gap <= own_treatment._largest_gap(analysis) <= 6 * gap


def test_the_routine_check_of_sizes_finds_all_that_the_full_one_does():
    graph = nx.barabasi_albert_graph(300, 2, seed=0)
    degrees = np.array([degree for _, degree in graph.degree])
    world = truth.World(graph, qee.Bernoulli(0.2), lambda hood: degrees[hood.unit] + hood.own)
    flagged = []
    for seed in range(60):
        with silenced():
            analysis = world.draw(seed).compare("y", exposure=qee.AnyNeighbor())._analysis
        routine, full = (
            [each for each in of_sizes(analysis, in_full=in_full) if each.status != "ok"]
            for in_full in (False, True)
        )
        assert routine == full
        flagged.append(bool(full))
    assert any(flagged) and not all(flagged)
