"""Calibrated weights."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from builders import experiment, sample, two_groups

import qeetools as qee
from qeetools import truth

pytestmark = pytest.mark.filterwarnings("ignore::qeetools.QEEWarning")


def median(units, graph, covariates):
    comparison = experiment(units, graph).compare("y", exposure=qee.Own(), covariates=covariates)
    return comparison.quantile_effect(0.5).to_frame()[["estimate", "std_error"]].to_numpy()


def test_a_category_against_post_stratification():
    rng = np.random.default_rng(0)
    group = np.append(rng.choice(3, 2000, p=[0.4, 0.3, 0.3]), rng.choice(3, 2000))
    y = 2.0 * group + rng.normal(size=4000)
    table = pd.DataFrame({"y": y, "group": group, "first": np.arange(4000) < 2000})
    cells, shares = table.groupby(["first", "group"])["y"], np.bincount(group) / 4000
    means = cells.mean().unstack() @ shares
    error = np.sqrt(((cells.var() / cells.size()).unstack() @ shares**2).sum())
    effect = two_groups(y[:2000], y[2000:], group=np.array(list("abc"))[group]).mean_effect()
    assert effect.estimate[0] == pytest.approx(means[True] - means[False], abs=1e-3)
    assert effect.std_error[0] == pytest.approx(error, rel=5e-3)


def test_collinear_constant_and_rescaled_covariates_change_nothing():
    units, graph = sample()
    units = units.assign(twice=2e6 * units["x"] + 5, one=1.0, blank=np.nan)
    np.testing.assert_allclose(
        median(units, graph, ["x", "twice", "one", "blank"]), median(units, graph, "x"), rtol=1e-6
    )
    np.testing.assert_array_equal(median(units, graph, ["one"]), median(units, graph, None))


def test_missing_values_and_a_category_absent_from_a_level_lose_nobody():
    units, graph = sample()
    units["label"] = np.where(units.index % 2, "odd", None)
    units.loc[units.index[units["w"] == 0][:3], "label"] = "untreated only"
    units.loc[::5, "x"] = np.nan
    comparison = experiment(units, graph).compare(
        "y", exposure=qee.Own(), covariates=["x", "label"]
    )
    assert comparison.n == 300
    assert all((law.weights > 0).all() for law in comparison.distributions)
    assert 0 < comparison.quantile_effect(0.5).std_error[0] < median(units, graph, None)[0, 1]


@pytest.mark.slow
def test_a_wrong_working_model_keeps_the_estimand_and_the_coverage():
    x = np.random.default_rng(0).normal(size=600)
    world = truth.World(
        nx.gnm_random_graph(600, 900, seed=0),
        qee.Bernoulli(0.3),
        lambda hood: np.exp(x[hood.unit]) * (1 + hood.share) + np.sin(3 * x[hood.unit]),
        units=pd.DataFrame({"x": x}),
    )
    methods = {"plain": {}, "adjusted": {"covariates": ["x"]}}
    table = world.target(qee.AnyNeighbor()).simulate(
        0.7, replications=200, seed=0, methods=methods, confidence=0.9
    )
    plain, adjusted = table.itertuples()
    assert abs(adjusted.bias) < 3.5 * adjusted.bias_mcse
    assert adjusted.coverage > 0.9 - 3 * np.sqrt(0.09 / 200)
    assert adjusted.sd < plain.sd


def test_the_weights_solve_the_penalised_problem_whatever_the_covariates_units():
    """Each is the design's times exp(tilt @ z), and what imbalance is left is -tilt / size."""
    rng = np.random.default_rng(0)
    x, p = rng.lognormal(size=(60, 2)), rng.uniform(0.3, 0.7, 60)
    units = pd.DataFrame(x * [1e-7, 1e4], columns=["a", "b"])
    units = units.assign(w=rng.random(60) < p, y=np.arange(60), p=p)
    comparison = experiment(units, p="p").compare("y", exposure=qee.Own(), covariates=["a", "b"])
    weights, rows = comparison.distributions[0].weights, np.flatnonzero(units["w"])
    z = (x - x.mean(axis=0)) @ np.linalg.inv(np.linalg.cholesky(np.cov(x.T, bias=True))).T
    tilt = -len(rows) * weights @ z[rows]
    expected = np.exp(z[rows] @ tilt) / p[rows]
    np.testing.assert_allclose(weights, expected / expected.sum(), rtol=1e-5)


def test_a_missing_label_is_a_category_and_a_missing_number_has_an_indicator():
    units, graph = sample()
    gone = units["y"].rank() % 3 == 0
    label = pd.Series(np.where(units["x"] > 0, "high", "low"))
    units = units.assign(label=label.mask(gone), named=label.mask(gone, "other"), gone=gone)
    units = units.assign(number=units["x"].mask(gone), filled=units["x"].mask(gone, 7))
    for holed, whole in [("label", "named"), ("number", ["filled", "gone"])]:
        np.testing.assert_allclose(median(units, graph, holed), median(units, graph, whole), 1e-6)


@pytest.mark.parametrize("size", [1, 10], ids=["units", "clusters"])
@pytest.mark.parametrize("errors", [0.45, 0.55, 3])
def test_a_category_that_a_level_lacks_warns_once_it_shifts_the_mean(size, errors):
    """A twentieth of 200 groups are rare, and all untreated. Each group is off by 1 or by -1."""
    group = np.repeat(np.arange(200), size)
    rare = (group % 2 == 0) & (group < 20)
    shares = [np.full(100, 1 / 100), np.repeat([0.05 / 10, 0.95 / 90], [10, 90])]
    y = (-1.0) ** (group // 2) + rare * errors * np.linalg.norm(shares) / 0.05
    units = pd.DataFrame({"group": group, "w": group % 2, "y": y, "rare": rare})
    design = qee.Clustered("group") if size > 1 else qee.Complete()
    study = qee.Experiment(units, treatment="w", design=design)
    comparison = study.compare("y", exposure=qee.Own(), covariates="rare")
    found = comparison.diagnose().to_frame().query("check == 'unmatched covariates'")
    assert found["level"].tolist() == ["1"] * (errors > 0.5)
    np.testing.assert_allclose(found["value"], errors, rtol=0.01)
    warnings = comparison.quantile_effect(0.5).warnings
    assert any("Level 1 lacks a kind of unit" in text for text in warnings) == (errors > 0.5)


def test_a_lacking_category_is_no_matter_to_a_constant_and_all_to_an_outcome_that_it_fixes():
    rare = np.arange(200) >= 190
    assert "lacks" not in str(two_groups(np.ones(100), np.ones(100), rare=rare).mean_effect())
    assert "lacks a kind" in two_groups(rare[:100], rare[100:], rare=rare).mean_effect().warnings[0]


def test_a_level_needs_two_units_for_each_column():
    x = np.random.default_rng(0).normal(size=(6, 20))
    columns = {f"x{j}": column for j, column in enumerate(x)}
    with pytest.raises(qee.QEEError, match="6 columns, too many for the 10 units"):
        two_groups(range(10), range(10), **columns)
