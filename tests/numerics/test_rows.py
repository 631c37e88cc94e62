"""A matrix that is built some rows at a time is the matrix, whatever size was expected."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

from qeetools.numerics import rows
from qeetools.numerics.communities import communities
from qeetools.numerics.patterns import largest_in_rows


@pytest.mark.parametrize("expected", [0, 100, 10**6])
def test_a_wrong_estimate_of_the_entries_loses_none(expected, monkeypatch):
    matrix = sparse.random_array((200, 200), density=0.1, format="csr", random_state=0)
    monkeypatch.setattr(rows, "_BATCH_PATHS", 300)
    monkeypatch.setattr(rows.Rows, "entries", lambda self: expected)
    built = rows.Rows(lambda some: matrix[some], np.diff(matrix.indptr)).build()
    np.testing.assert_array_equal(built.toarray(), matrix.toarray())
    assert len(built.data) == matrix.nnz and built.indices.dtype == np.int32


def test_memory_runs_out_before_any_batch_is_worked_out(monkeypatch):
    asked = []
    monkeypatch.setattr(rows.Rows, "entries", lambda self: 1e17)
    with pytest.raises(MemoryError):
        rows.Rows(asked.append, np.full(10, 1e7)).build()
    assert not asked


def test_communities_do_not_depend_on_the_batches(monkeypatch):
    graph = nx.planted_partition_graph(12, 25, 0.3, 0.004, seed=0)
    graph.add_nodes_from(range(300, 305))
    ties = nx.to_scipy_sparse_array(graph)
    units = np.arange(305)
    whole = communities(ties, units, units >= 0, units)
    monkeypatch.setattr(rows, "_BATCH_PATHS", 100)
    np.testing.assert_array_equal(communities(ties, units, units >= 0, units), whole)
    planted = units[:300] // 25
    assert np.mean((whole[:300, None] == whole[:300])[planted[:, None] == planted]) > 0.9


def test_the_first_largest_value_of_each_row_is_found():
    matrix = sparse.csr_array([[0, 2, 2], [0, 0, 0], [-1, -3, 0], [1, 0, 5]])
    found, places = largest_in_rows(matrix, matrix.data)
    assert found.tolist() == [0, 2, 3] and matrix.indices[places].tolist() == [1, 0, 2]
