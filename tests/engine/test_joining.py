from itertools import pairwise

import numpy as np
import pytest
from scipy import sparse

from scmirror._data.blocks import row_range
from scmirror._data.joining import joined


def in_chunks(seed):
    """With empty rows, and sometimes an empty chunk."""
    rng = np.random.default_rng(seed)
    matrix = sparse.csr_array(rng.poisson(1, (40, 9)) * (rng.random((40, 1)) < 0.6), dtype=np.uint16)
    bounds = [0, *np.sort(rng.choice(np.arange(1, 40), 12, replace=False)).tolist(), 40]
    return matrix, [(first, row_range(matrix, first, last)) for first, last in pairwise(bounds)]


@pytest.mark.parametrize("seed", range(5))
def test_slices_of_one_matrix_are_joined_with_no_copy(seed):
    matrix, chunks = in_chunks(seed)
    ((_, whole),) = joined(chunks)
    np.testing.assert_array_equal(whole.toarray(), matrix.toarray())
    assert np.shares_memory(whole.data, matrix.data)
    assert np.shares_memory(whole.indices, matrix.indices)


@pytest.mark.parametrize("seed", range(5))
def test_copies_of_two_types_equal_scipys_stack_and_become_views_of_it(seed):
    chunks = [(start, chunk.copy()) for start, chunk in in_chunks(seed)[1]]
    chunks[5] = chunks[5][0], chunks[5][1].astype(np.float32) / 2
    expected = sparse.vstack([chunk for _, chunk in chunks]).toarray()
    ((_, whole),) = joined(chunks)
    np.testing.assert_array_equal(whole.toarray(), expected)
    np.testing.assert_array_equal(np.vstack([chunk.toarray() for _, chunk in chunks]), expected)
    assert all(np.shares_memory(chunk.data, whole.data) for _, chunk in chunks if chunk.nnz)


@pytest.mark.parametrize("seed", range(5))
def test_one_chunk_with_masked_cells_does_not_cost_a_copy_of_the_others(seed):
    matrix, chunks = in_chunks(seed)
    fullest = int(np.argmax([chunk.nnz for _, chunk in chunks]))
    chunks[fullest] = chunks[fullest][0], chunks[fullest][1].copy()
    found = joined(chunks)
    np.testing.assert_array_equal(np.vstack([chunk.toarray() for _, chunk in found]), matrix.toarray())
    assert [np.shares_memory(chunk.data, matrix.data) for _, chunk in found if chunk.nnz].count(False) == 1
