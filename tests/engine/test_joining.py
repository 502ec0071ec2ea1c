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
    whole = joined(chunks)
    np.testing.assert_array_equal(whole.toarray(), matrix.toarray())
    assert np.shares_memory(whole.data, matrix.data)
    assert np.shares_memory(whole.indices, matrix.indices)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("change", ["other type", "left out"])
def test_other_chunks_equal_scipys_stack_and_become_views_of_it(seed, change):
    _, chunks = in_chunks(seed)
    parts = [chunk for _, chunk in chunks]
    fullest = int(np.argmax([each.nnz for each in parts[1:-1]])) + 1
    parts[fullest : fullest + 1] = [parts[fullest].astype(np.float32) / 2] if change == "other type" else []
    chunks = list(zip(np.cumsum([0, *(each.shape[0] for each in parts[:-1])]).tolist(), parts, strict=True))
    expected, whole = sparse.vstack(parts).toarray(), joined(chunks)
    np.testing.assert_array_equal(whole.toarray(), expected)
    np.testing.assert_array_equal(np.vstack([chunk.toarray() for _, chunk in chunks]), expected)
    assert all(np.shares_memory(chunk.data, whole.data) for _, chunk in chunks if chunk.nnz)
