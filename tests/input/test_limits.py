"""Jobs that are too large, damaged matrices, and columns that an earlier run left behind."""

import ast
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pytest
from helpers import cells, refused, run, types
from scipy import sparse

import scmirror as scm
from scmirror._input.limits import result_bytes


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"groupby": "barcode"}, "20,000 labels, past the limit of 1,000"),
        ({"pseudotime": "time", "lineages": "barcode"}, "20,000 labels, past the limit of 1,000"),
        ({"batch_key": "well"}, "2,001 batches, past the limit of 2,000"),
        ({"batch_key": "clone", "covariates": "day"}, "3,000 batches.*crossed"),
        ({"n_splits": 10**6}, "past the limit of 1,000"),
        ({"groupby": "clone", "n_splits": 1000}, "16.1 GB, past the limit of 8 GB"),
        # At the limits a run gets as far as the matrix, which is empty.
        ({"groupby": "clone", "batch_key": "plate"}, "with no counts"),
        ({"groupby": "clone", "groups": ["1", "2"], "n_splits": 1000}, "with no counts"),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
@pytest.mark.filterwarnings("ignore:.*the verdicts are tested up to")
def test_limits_are_checked_before_the_matrix_is_read(options, match):
    adata, number = ad.AnnData(sparse.csr_matrix((20_000, 2000))), np.arange(20_000)
    for name, n_labels in {"barcode": 20_000, "well": 2001, "plate": 2000, "clone": 1000, "day": 3}.items():
        adata.obs[name] = (number % n_labels).astype(str)
    adata.obs["time"] = number / 2
    with refused(adata, match):
        run(adata, **options)


@pytest.mark.parametrize("n_splits", [2, 6])
def test_the_limit_counts_all_bytes_of_a_result(n_splits):
    record = run(types([60] * 4, n_genes=401), "type", n_splits=n_splits).uns["mds_de"]
    real = sum(each.nbytes for each in record.values() if isinstance(each, np.ndarray) and 401 in each.shape)
    assert real <= result_bytes(4, 4, 401, n_splits, "auto") <= 1.15 * real


@pytest.mark.parametrize("backed", [None, "r"])
@pytest.mark.parametrize("layout", [sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize(
    ("part", "value"), [("indices", 300), ("indices", 2**30), ("indices", -5), ("indptr", 2**30), ("indptr", -(2**30))]
)
def test_a_damaged_matrix_is_refused(adata, part, value, layout, backed, tmp_path):
    adata.X = layout(adata.X)
    adata.write_h5ad(tmp_path / "cells.h5ad")
    with h5py.File(tmp_path / "cells.h5ad", "r+") as file:
        file[f"X/{part}"][100] = value
    adata = ad.read_h5ad(tmp_path / "cells.h5ad", backed=backed)
    with refused(adata, "is damaged"):
        run(adata)
    adata.file.close()


def test_bad_bytes_in_a_backed_file(adata, tmp_path):
    adata.write_h5ad(path := tmp_path / "cells.h5ad", compression="gzip")
    with h5py.File(path) as file:
        offset = file["X/data"].id.get_chunk_info(1).byte_offset
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(bytes(50))
    with refused(adata := ad.read_h5ad(path, backed="r"), "is damaged"):
        run(adata)
    adata.file.close()


def markers(adata, **options):
    return set(scm.get.markers(adata, **options)["b"])


@pytest.mark.parametrize("first", [{}, {"mask_var": np.arange(300) >= 50}], ids=["same genes", "no markers"])
@pytest.mark.parametrize("kept", [slice(None, None, -1), slice(200, None, -1)], ids=["reordered", "subset"])
@pytest.mark.filterwarnings("ignore:No cluster|.*unsupported")
def test_positions_that_raw_kept_from_an_earlier_run_are_not_trusted(first, kept):
    adata = run(cells(), "type", n_splits=1, **first)[:, kept].copy()
    adata.raw = adata
    adata = run(adata[:, ::3].copy(), "type", n_splits=2, use_raw=True)
    restored, expected = adata.raw.to_adata(), markers(adata)
    assert len(expected & set(cells().var_names[:40])) == 40
    assert markers(restored) == expected

    renamed = restored.copy()
    renamed.var_names = renamed.var_names.str.upper()
    with pytest.raises(ValueError, match="from another run"):
        markers(renamed)

    scm.tl.reselect(restored, 0.05)
    assert restored.var["mds_de_selected"][restored.var["marker"]].all()


def test_genes_that_trade_names_are_still_followed():
    adata = run(cells(), "type", n_splits=2)
    adata.var["before"], expected = adata.var_names, markers(adata)
    adata.var_names = adata.var_names[::-1]
    assert markers(adata, gene_symbols="before") == expected


def test_nothing_private_of_anndata_or_scanpy_is_used():
    private = {name for name in dir(cells()) if name.startswith("_") and not name.endswith("__")}
    for path in Path(scm.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and str(node.module).startswith(("anndata", "scanpy")):
                assert not any("._" in f"{node.module}.{each.name}" for each in node.names), path
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
                assert node.attr not in private, path


@pytest.mark.parametrize("restrict_to", [None, ("all", "x")])
def test_found_clusters_count_towards_the_size(restrict_to, monkeypatch):
    adata = types([100] * 4, effect=2)
    adata.obs["all"] = "x"
    monkeypatch.setattr("scmirror._input.limits.MOST_BYTES", result_bytes(3, 3, 400, 3, "auto"))
    with refused(adata, "4 comparisons.*past the limit.*mask_obs"):
        scm.tl.find_clusters(adata, restrict_to=restrict_to, n_splits=3)


@pytest.mark.parametrize(("n_labels", "match"), [(1500, "with no counts"), (2001, "past the limit of 2,000")])
def test_programs_store_nothing_for_a_label(n_labels, match):
    adata = ad.AnnData(sparse.csr_matrix((20_000, 2000)))
    adata.obs["clone"] = (np.arange(20_000) % n_labels).astype(str)
    with refused(adata, match):
        scm.tl.find_programs(adata, "clone", n_splits=1000)
