"""Few clusters, small blocks and group-level covariates, against the textbook's formulas."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from builders import two_groups
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import qeetools as qee
from qeetools import truth

pytestmark = pytest.mark.filterwarnings("ignore::qeetools.QEEWarning")


def schools(sizes, treated, seed=0, columns=0):
    rng, school = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    x = rng.normal(size=(len(sizes), columns))
    y = (rng.normal(size=len(sizes)) + x.sum(axis=1))[school] + rng.normal(size=len(school))
    units = pd.DataFrame(x[school]).add_prefix("x").assign(school=school, y=y, w=school < treated)
    design = qee.Clustered("school", n_treated=treated)
    return units, qee.Experiment(units, treatment="w", design=design)


def half_width(effect):
    return (effect.conf_high - effect.conf_low)[0] / 2


def test_equal_clusters_give_the_t_test_on_their_means_and_keep_the_papers_error():
    units, study = schools([25] * 12, 6)
    effect = study.compare("y", exposure=qee.Own()).mean_effect()
    means = units.groupby("school")["y"].mean().to_numpy()
    expected = stats.ttest_ind(means[:6], means[6:]).confidence_interval()
    np.testing.assert_allclose([*effect.conf_low, *effect.conf_high], expected)
    assert effect.std_error[0] ** 2 == pytest.approx((means[:6].var() + means[6:].var()) / 6)
    assert (effect.n_groups, effect.degrees_of_freedom[0]) == (12, pytest.approx(10))
    assert "12 clusters" in effect.notes[0] and "10.0 degrees of freedom" in effect.notes[0]


@given(st.lists(st.integers(1, 9), min_size=6, max_size=14), st.integers(2, 4))
def test_unequal_clusters_against_the_dense_working_models(sizes, treated):
    sizes[0] += 1  # so that there is some dependence
    units, study = schools(sizes, treated)
    effect = study.compare("y", exposure=qee.Own()).mean_effect()
    member = pd.get_dummies(units["school"]).to_numpy(float)
    x = np.column_stack([np.ones(len(units)), units["w"]])
    row, residual = np.linalg.pinv(x)[1], np.eye(len(x)) - x @ np.linalg.pinv(x)
    totals, freedom, shortfall = (member * row[:, None]).T @ residual, [], []
    for errors in (np.eye(len(x)), member @ member.T):
        values = np.linalg.eigvalsh(totals @ errors @ totals.T)
        freedom.append(values.sum() ** 2 / (values @ values))
        shortfall.append(row @ errors @ row / values.sum())
    assert effect.degrees_of_freedom[0] == pytest.approx(min(freedom))
    stretch = stats.t.ppf(0.975, min(freedom)) * np.sqrt(max(shortfall))
    assert half_width(effect) == pytest.approx(stretch * effect.std_error[0])


def test_many_clusters_keep_the_normal_quantile():
    effect = schools([4] * 240, 120)[1].compare("y", exposure=qee.Own()).mean_effect()
    assert half_width(effect) == pytest.approx(stats.norm.ppf(0.975) * effect.std_error[0])
    assert effect.n_groups is None and np.isinf(effect.degrees_of_freedom).all()


def test_school_level_covariates_against_cr2_written_out():
    units, study = schools([10] * 60, 30, columns=5)
    names = [f"x{j}" for j in range(5)]
    comparison = study.compare("y", exposure=qee.Own(), covariates=names)
    variance = 0
    for arm, law in zip((True, False), comparison.distributions):
        rows = units[units["w"] == arm].sort_values("y")
        x = np.column_stack([np.ones(len(rows)), rows[names]])
        residual = np.eye(len(x)) - x @ np.linalg.pinv(x)
        for school in rows["school"].unique():
            at = (rows["school"] == school).to_numpy()
            root = linalg.inv(linalg.sqrtm(residual[np.ix_(at, at)]))
            variance += (law.weights[at] @ root @ (residual @ rows["y"].to_numpy())[at]) ** 2
    # The centring of the scores and the last trace of imbalance are not in CR2.
    assert comparison.mean_effect().std_error[0] == pytest.approx(variance**0.5, rel=0.005)


@pytest.mark.parametrize("variance", ["conservative", "grouped", "plug-in"])
def test_the_cluster_as_a_covariate_is_refused(variance):
    units, study = schools([25] * 40, 20)
    study = study.with_units(units.assign(name="s" + units["school"].astype(str)))
    with pytest.raises(qee.QEEError, match="tell apart the 20 clusters.*Leave out the column"):
        study.compare("y", exposure=qee.Own(), covariates="name").mean_effect(variance=variance)


def test_the_village_as_a_covariate_is_refused_where_all_in_it_depend_on_each_other():
    rng = np.random.default_rng(0)
    units = pd.DataFrame({"w": rng.integers(2, size=600), "y": rng.normal(size=600)})
    units["village"] = pd.Categorical(units.index // 20)
    study = qee.Experiment(
        units, nx.caveman_graph(30, 20), treatment="w", design=qee.Bernoulli(0.5)
    )
    with pytest.raises(qee.QEEError, match="tell apart the 30 separate groups"):
        study.compare("y", exposure=qee.Own(), covariates="village").quantile_effect(0.5)


def blocked(outcomes):
    """A block to a row, of which the first half is treated."""
    count, size = outcomes.shape
    units = pd.DataFrame({"y": outcomes.ravel(), "block": np.repeat(np.arange(count), size)})
    units["w"] = units.index % size < size // 2
    study = qee.Experiment(units, treatment="w", design=qee.Complete("block"))
    return study.compare("y", exposure=qee.Own())


@pytest.mark.parametrize("correlation", [-0.6, 0.9])
def test_pairs_give_the_paired_t_test(correlation):
    matrix = [[1, correlation], [correlation, 1]]
    y = np.random.default_rng(0).multivariate_normal([1, 0], matrix, 30)
    effect = blocked(y).mean_effect()
    expected = stats.ttest_rel(*y.T).confidence_interval()
    np.testing.assert_allclose([*effect.conf_low, *effect.conf_high], expected)


def test_larger_blocks_keep_the_papers_variance_and_warn_only_if_made_even():
    y = np.random.default_rng(0).normal(size=(80, 6))
    effect = blocked(y).mean_effect()
    assert effect.std_error[0] ** 2 == pytest.approx((y[:, :3].var() + y[:, 3:].var()) / 240)
    assert not effect.warnings
    assert (
        "about 20% larger" in blocked(y - y.mean(axis=1, keepdims=True)).mean_effect().warnings[0]
    )


def test_horvitz_thompson_with_a_fixed_number_treated_has_neymans_error():
    first, second = 100 + np.random.default_rng(0).normal(size=(2, 150))
    effect = two_groups(first, second).mean_effect(estimator="horvitz-thompson")
    assert effect.std_error[0] == pytest.approx(np.sqrt((first.var() + second.var()) / 150))


def test_horvitz_thompson_on_part_of_a_complete_draw_against_the_hypergeometric():
    units = pd.DataFrame({"w": np.arange(400) % 2, "y": 100.0, "in": np.arange(400) < 300})
    study = qee.Experiment(units, treatment="w", design=qee.Complete())
    effect = study.compare("y", exposure=qee.Own(), where="in").mean_effect(
        estimator="horvitz-thompson"
    )
    exact = 400 / 300 * stats.hypergeom.std(400, 200, 300)
    assert effect.std_error[0] == pytest.approx(exact, rel=3 / np.sqrt(2 * 1000))


def two_stage(seed, count, saturations):
    rng, cluster = np.random.default_rng(seed), np.repeat(np.arange(count), 30)
    drawn = rng.permutation(np.resize(saturations, count))[cluster]
    units = pd.DataFrame({"k": cluster, "drawn": drawn, "w": rng.random(len(drawn)) < drawn})
    units["y"] = rng.normal(size=len(units))
    chances = [1 / len(saturations)] * len(saturations)
    design = qee.Clustered("k", chances, saturations=saturations)
    return units, qee.Experiment(units, treatment="w", design=design)


@pytest.mark.parametrize(
    "count, saturations, picked",
    [(14, (0.2, 0.8), 0.8), (80, (0.4, 0.6), 0.4), (45, (0.1, 0.5, 0.9), 0.5)],
)
def test_a_population_picked_by_its_drawn_saturation_warns(count, saturations, picked):
    def warned(seed, honest):
        units, study = two_stage(seed, count, saturations)
        where = units["k"] % 2 == 0 if honest else units["drawn"] == picked
        effect = study.compare("y", exposure=qee.Own(), where=where).mean_effect()
        return any("depend on the draw" in text for text in effect.warnings)

    assert all(warned(seed, False) for seed in range(5))
    assert not any(warned(seed, True) for seed in range(5))


def test_a_custom_design_with_undeclared_clusters_warns():
    units, _ = schools([10] * 40, 20)

    def warnings(draw, **options):
        study = qee.Experiment(units, treatment="w", design=qee.Custom(draw, draws=400, **options))
        return " ".join(study.compare("y", exposure=qee.Own()).mean_effect().warnings)

    def together(rng):
        return np.repeat(rng.random(40) < 0.5, 10)

    assert "400 units are always assigned with" in warnings(together)
    assert not warnings(together, clusters="school")
    assert not warnings(lambda rng: rng.random(400) < 0.5)


def test_the_test_of_a_constant_effect_uses_a_point_with_no_variance():
    y = np.arange(400) / 400
    effect = two_groups(y + 0.2, y).distribution_effect([0.4, 0.6, 5], simultaneous=True)
    assert effect.to_frame()["reason"].iloc[-1] == "zero variance"
    assert effect.test_constant_effect().rejected
    inside = two_groups(y + 0.2, y).distribution_effect([0.4, 0.6], simultaneous=True)
    assert not inside.test_constant_effect().rejected


def test_the_truth_of_any_attribute_can_be_simulated():
    y = np.arange(200.0)
    world = truth.World(
        nx.empty_graph(200), qee.Bernoulli(0.5), lambda hood: y[hood.unit] * (1 + hood.own)
    )
    table = world.target(qee.Own()).simulate(attribute="spread", replications=3, seed=0)
    assert table["truth"].tolist() == [100]


def test_horvitz_thompson_on_a_network_has_the_spread_of_its_total_weights():
    """With a constant outcome nothing else varies. Both sides rest on 1,000 draws."""
    rng, ties = np.random.default_rng(0), nx.to_numpy_array(nx.gnm_random_graph(200, 200, seed=0))
    draws = rng.permuted(np.tile(np.arange(200) < 60, (1000, 1)), axis=1)
    units = pd.DataFrame({"w": draws[0], "y": 100.0})
    study = qee.Experiment(units, ties, treatment="w", design=qee.Complete())
    effect = study.compare("y", exposure=qee.AnyNeighbor()).mean_effect(
        estimator="horvitz-thompson"
    )
    ties = ties[ties.any(axis=1)]
    alone = stats.hypergeom.pmf(0, 200, 60, ties.sum(axis=1))
    estimates = 100 * np.where(draws @ ties.T > 0, 1 / (1 - alone), -1 / alone).mean(axis=1)
    assert effect.estimate[0] == pytest.approx(estimates[0])
    assert effect.std_error[0] == pytest.approx(estimates.std(), rel=3 / np.sqrt(1000))


@pytest.mark.parametrize("count, warned", [(10, False), (400, True)])
def test_partly_even_blocks_against_an_analysis_of_variance(count, warned):
    y = np.random.default_rng(0).normal(size=(count, 6))
    y += (np.resize([-0.2, 0.2], count) - y.mean(axis=1))[:, None]  # chance would give 0.41
    errors = y - np.repeat([y[:, :3].mean(), y[:, 3:].mean()], 3)
    ratio = errors.var(axis=1, ddof=1).mean() / errors.var(ddof=1)
    assert ratio > 1.08 and (stats.f_oneway(*errors).pvalue > 1 - 1e-4) == warned
    found = [text for text in blocked(y + 50).mean_effect().warnings if "more alike" in text]
    assert [f"about {ratio - 1:.0%} larger" in text for text in found] == [True] * warned
