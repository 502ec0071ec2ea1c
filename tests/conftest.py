import anndata as ad
import matplotlib as mpl
import numpy as np
import pytest
from helpers import MODES, cells, run
from scipy import sparse

mpl.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot as plt

    plt.close("all")


@pytest.fixture(params=MODES)
def mode(request):
    """The options of each mode: two groups, groupby, pseudotime."""
    return dict(MODES[request.param])


@pytest.fixture
def adata():
    return cells()


@pytest.fixture
def done(adata, mode):
    return run(adata, **mode)


def _unsorted(x):
    x = sparse.csr_matrix(x)
    for start, stop in zip(x.indptr, x.indptr[1:], strict=False):
        x.data[start:stop], x.indices[start:stop] = x.data[start:stop][::-1], x.indices[start:stop][::-1]
    x.has_sorted_indices = False
    return x


def _stored_zeros(x):
    full = sparse.csr_matrix(x + 1)
    full.data -= 1
    return full


def _duplicates(x):
    x = sparse.csr_matrix(x)
    return sparse.csr_matrix((np.repeat(x.data / 2, 2), np.repeat(x.indices, 2), 2 * x.indptr), shape=x.shape)


def _read_only(x):
    x = sparse.csr_matrix(x)
    for part in (x.data, x.indices, x.indptr):
        part.flags.writeable = False
    return x


def _wide_indices(x):
    x = sparse.csr_array(x)
    x.indices, x.indptr = x.indices.astype(np.int64), x.indptr.astype(np.int64)
    return x


def _dask(x, chunks, convert=np.asarray):
    import dask.array as da

    return da.from_array(x, chunks=chunks).map_blocks(convert, meta=convert(x[:0, :0]))


IN_MEMORY = {
    "csr_array": sparse.csr_array,
    "csc_matrix": sparse.csc_matrix,
    "csc_array": sparse.csc_array,
    "dense": np.array,
    "fortran float64": lambda x: np.asfortranarray(x, np.float64),
    "float16": lambda x: x.astype(np.float16),
    "big-endian": lambda x: x.astype(">f4"),
    "masked": np.ma.masked_invalid,
    "uint8": lambda x: sparse.csr_matrix(x.astype(np.uint8)),
    "int64": lambda x: sparse.csr_matrix(x.astype(np.int64)),
    "unsorted": _unsorted,
    "stored zeros": _stored_zeros,
    "duplicate entries": _duplicates,
    "read-only": _read_only,
    "int64 indices": _wide_indices,
    "dask dense": lambda x: _dask(x, (70, 90)),
    "dask sparse": lambda x: _dask(x, (70, -1), sparse.csr_matrix),
}
ON_DISK = {"backed csr": sparse.csr_matrix, "backed csc": sparse.csc_matrix, "backed dense": np.array}


@pytest.fixture(params=[*IN_MEMORY, *ON_DISK, "lazy zarr", "view"])
def any_array(request, tmp_path):
    """The cells of `adata`, in every kind of array that users bring."""
    adata, name = cells(), request.param
    if name == "view":
        yield ad.concat([adata, adata[:7]], index_unique="-", merge="same")[: adata.n_obs]
    elif name == "lazy zarr":
        import zarr

        adata.write_zarr(tmp_path / "cells.zarr")
        adata.X = ad.experimental.read_elem_lazy(zarr.open(tmp_path / "cells.zarr", mode="r")["X"], chunks=(100, -1))
        yield adata
    elif name in ON_DISK:
        adata.X = ON_DISK[name](adata.X.toarray())
        adata.write_h5ad(tmp_path / "cells.h5ad")
        backed = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")
        yield backed
        backed.file.close()
    else:
        yield ad.AnnData(IN_MEMORY[name](adata.X.toarray()), obs=adata.obs, var=adata.var)
