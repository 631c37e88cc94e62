"""The operator of dependent pairs against the definition, however the pairs are stored."""

import gc
import pickle
import weakref
from unittest import mock

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import qeetools as qee
from qeetools.design import two_step
from qeetools.numerics import factors, parents

N = 60


def by_definition(adjacency, kept, clusters):
    reach = [{clusters[i], *clusters[adjacency[i] > 0]} for i in np.flatnonzero(kept)]
    return np.array([[bool(a & b) for a in reach] for b in reach])


def same_partition(first, second):
    return np.array_equal(first[:, None] == first, second[:, None] == second)


def assert_stands_for(dependence, dense, rng):
    n = len(dense)
    np.testing.assert_array_equal(dependence @ np.eye(n), dense)
    np.testing.assert_array_equal(dependence.matrix.toarray(), dense)
    np.testing.assert_array_equal(dependence.degrees, dense.sum(axis=1) - 1)
    pieces = connected_components(dense)[1]
    assert same_partition(dependence.pieces, pieces)
    assert dependence.pieces.max() == pieces.max()
    assert same_partition(
        dependence.twins, np.unique(dense, axis=0, return_inverse=True)[1].ravel()
    )
    assert dependence.closed == np.array_equal(dense, pieces[:, None] == pieces)
    codes = rng.integers(4, size=n)
    assert dependence.crossing(codes) == (dense & (codes[:, None] != codes)).sum() // 2


@given(st.integers(0, 10**6), *[st.booleans()] * 3, st.sampled_from(["hubs", "sparse", "cliques"]))
def test_against_shared_units_of_randomisation(seed, directed, clustered, light, network):
    rng, cliques = np.random.default_rng(seed), None
    adjacency = rng.random((N, N)) < 0.01
    if network == "hubs":  # which overlap
        adjacency[:, :5] |= rng.random((N, 5)) < [0.7, 0.5, 0.3, 0.2, 0.1]
    if not directed:
        adjacency |= adjacency.T
    if network == "cliques":
        cliques = rng.integers(15, size=N)
        adjacency = (cliques[:, None] == cliques) & ~np.eye(N, dtype=bool)
    clusters = rng.geometric(0.05, size=N) if clustered else np.arange(N)
    kept = np.append(rng.random(N - 1) < 0.7, True)
    dense = by_definition(adjacency, kept, clusters)

    def any_plan(plans, key):
        return rng.choice(list(plans))

    small = {} if light else {"FEW_PATHS": 0, "PATHS_PER_TIE": 0, "_LONG": 0, "_OVERLAPPING": 0.5}
    with (
        mock.patch.multiple(factors, create=True, min=any_plan, _SMALLEST_LARGE=2, **small),
        mock.patch("qeetools.numerics.rows._BATCH_PATHS", 10**6 if light else 500),
    ):
        found = two_step(adjacency, kept, clusters=clusters if clustered else None, cliques=cliques)
        assert_stands_for(found, dense, rng)
        for groups in (30, 4):  # the second fills what is filled already
            codes = 7 * rng.integers(groups, size=len(dense))
            found, dense = found.filled(codes), dense | (codes[:, None] == codes)
            assert_stands_for(found, dense, rng)


def on_a_map(points, radius):
    return np.linalg.norm(points[:, None] - points, axis=2) <= radius


@pytest.mark.parametrize("compared", [0, np.inf], ids=["by projection", "by overlap"])
@pytest.mark.parametrize("dimensions, radius", [(1, 0.1), (2, 0.13), (2, 0.3), (3, 0.25)])
def test_places_on_a_map_are_stored_as_differences(dimensions, radius, compared, monkeypatch):
    monkeypatch.setattr(parents, "_COMPARED", compared)
    monkeypatch.setattr("qeetools.numerics.rows._BATCH_PATHS", 50_000)
    rng = np.random.default_rng(0)
    points = rng.random((1500, dimensions))
    points[-100:] = points[:100]  # Some share a house.
    near = on_a_map(points, radius)
    kept = rng.random(len(points)) < 0.9
    dense = 1.0 * near[kept] @ near[kept].T > 0
    found = two_step(near & ~np.eye(len(near), dtype=bool), kept)
    assert found._factors.listed is None and found._factors.inner.nnz < dense.sum() / 2
    assert_stands_for(found, dense, rng)
    for codes in (points[kept, 0] // 0.2, rng.integers(40, size=kept.sum())):
        filled = found.filled(codes)
        np.testing.assert_array_equal(
            filled @ np.eye(len(dense)), dense | (codes[:, None] == codes)
        )


def test_a_chain_of_ever_closer_units_has_few_ancestors():
    """Each unit's nearest is the one before it, and a line of 2,000 parents would fill a square."""
    n = 2000
    reach = sparse.csr_array(np.tri(n, dtype=np.float32))
    for compared in (0, np.inf):
        with mock.patch.object(parents, "_COMPARED", compared):
            found = parents.parents(reach, reach.T.tocsr())
        less_parent, ancestors = parents.differencing(found)
        np.testing.assert_array_equal((less_parent @ ancestors).toarray(), np.eye(n))
        assert (found >= 0).mean() > 0.9 and np.diff(ancestors.indptr).max() <= 64


def test_each_row_is_followed_by_its_descendants():
    found = np.array([3, -1, 1, -1, 0, 3, 2, 1])
    order = parents.by_family(found, parents.differencing(found)[1])
    assert order.tolist() == [1, 2, 6, 7, 3, 0, 4, 5]


def test_a_plan_that_is_not_chosen_is_freed_at_once():
    reach = sparse.csr_array(on_a_map(np.random.default_rng(0).random((800, 2)), 0.2), dtype="f")
    gc.disable()
    try:
        kinds = set()
        plans = []
        for plan in factors._plans(reach, 0):
            assert plan.cost > 0
            kinds.add(type(plan))
            plans.append(weakref.ref(plan))
        del plan
        assert len(kinds) == 2 and not any(plan() for plan in plans)
    finally:
        gc.enable()


def test_hubs_with_many_common_neighbours_are_not_stored():
    n, rng = 30_000, np.random.default_rng(0)
    follows = rng.random((n, 3)) < 0.6
    follows[:3] = np.eye(3)
    adjacency = sparse.hstack([sparse.csr_array(follows), sparse.csr_array((n, n - 3))])
    dependence = two_step(adjacency, max_pairs=n)
    vector, rows = rng.normal(size=n), np.arange(0, n, 500)
    dense = (follows[rows] @ follows.T) | (rows[:, None] == np.arange(n))
    np.testing.assert_allclose((dependence @ vector)[rows], dense @ vector)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(dependence)) @ vector, dependence @ vector
    )


def test_filled_groups_are_not_stored():
    n = 20_000
    filled = two_step(sparse.eye_array(n, k=1), max_pairs=4 * n).filled(np.arange(n) // 10_000)
    assert (filled.degrees + 1).sum() == 2 * 10_000**2 + 2


def test_the_ties_of_cliques_are_never_read():
    dependence = two_step(None, cliques=np.arange(100_000) // 500, max_pairs=200)
    assert dependence.closed and (dependence.degrees == 499).all()


def test_a_hubs_whole_matrix_is_refused_before_it_is_built():
    dependence = two_step(nx.to_scipy_sparse_array(nx.star_graph(30_000)))
    assert (dependence.degrees == 30_000).all()
    with pytest.raises(qee.QEEError, match=r"900,060,001 .* largest degree is 30,000.*max_pairs="):
        _ = dependence.matrix


def test_the_limit_counts_pairs_and_not_paths():
    cliques = nx.to_scipy_sparse_array(nx.caveman_graph(10, 30))
    assert two_step(cliques, max_pairs=9001).matrix.nnz == 9000
    with pytest.raises(qee.QEEError, match="9,000 dependent pairs"):
        two_step(cliques, max_pairs=8999)


def test_the_limit_refuses_overlaps_that_would_be_stored():
    adjacency = sparse.random_array((3000, 3000), density=0.01, random_state=0) != 0
    reach = (adjacency + sparse.eye_array(3000, dtype=bool)).astype(int)
    twice = ((reach @ reach.T).data > 1).sum()
    two_step(adjacency, max_pairs=1.1 * twice)
    with pytest.raises(qee.QEEError, match="max_pairs="):
        two_step(adjacency, max_pairs=0.9 * twice)


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("share", [1, 0.7])
def test_units_stored_in_another_order_give_the_same_answers(share, clustered, monkeypatch):
    rng = np.random.default_rng(0)
    ties = nx.to_scipy_sparse_array(nx.gnm_random_graph(300, 450, seed=0, directed=True))
    mask = rng.random(300) < share
    clusters = rng.integers(200, size=300) if clustered else None
    plain = two_step(ties, mask, clusters=clusters)
    monkeypatch.setattr("qeetools.design.dependence._CACHED_UNITS", 10)
    stored = two_step(ties, mask, clusters=clusters)
    assert (stored.matrix != plain.matrix).nnz == 0
    assert (stored.pieces == plain.pieces).all() and (stored.degrees == plain.degrees).all()
    scores, groups = rng.normal(size=(mask.sum(), 2)), rng.integers(9, size=mask.sum())
    operator, block = stored.in_stored_order(scores)
    assert not np.array_equal(block, scores)
    np.testing.assert_allclose(block.T @ (operator @ block), scores.T @ (plain @ scores))
    np.testing.assert_allclose(stored.filled(groups) @ scores, plain.filled(groups) @ scores)
    assert stored.crossing(groups) == plain.crossing(groups)


def test_the_share_of_pairs_that_are_alike():
    graph = nx.watts_strogatz_graph(600, 4, 0.2, seed=0)
    dependence = two_step(nx.to_scipy_sparse_array(graph))
    dense = dependence.matrix.toarray()
    larger = np.maximum.outer(dense.sum(axis=1), dense.sum(axis=1))
    alike = dense * (dense @ dense >= 0.5 * larger)
    error = np.std(alike.sum(axis=1) / dense.sum(axis=1)) / np.sqrt(24)
    assert dependence.share_alike(0.5) == pytest.approx(alike.sum() / dense.sum(), abs=3 * error)
    assert two_step(nx.to_scipy_sparse_array(nx.caveman_graph(9, 5))).share_alike(1) == 1
