"""What the command reads, as archives, R and spreadsheets leave it."""

import gzip
import threading
import tracemalloc

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import io, sparse

import scmirror as scm
from scmirror._cli import h5ad, main
from scmirror._cli.loading import read

COUNTS = np.arange(24).reshape(4, 6) % 5
IDS = [f"ENSG0000{number}" for number in range(6)]
NAMES = ["CD3E", "NA", "HLA-A", "Größe", "7SK", "MS4A1"]
BARCODES = ["AAACCTGA-1", "AAACGGGT-1", "AAAGATGC-1", "AAAGCAAT-1"]
GEX, PROTEIN = "Gene Expression", "Antibody Capture"


def write_folder(folder, prefix="", *, counts=COUNTS, ids=IDS, names=NAMES, types=(GEX,) * 6):
    io.mmwrite(folder / f"{prefix}matrix.mtx", sparse.coo_matrix(counts.T))
    (folder / f"{prefix}barcodes.tsv").write_text("\n".join(BARCODES))
    (folder / f"{prefix}features.tsv").write_text(
        "\n".join(map("\t".join, zip(ids, names, types, strict=True))), "utf-8"
    )
    return folder


def write_h5(path, groups, **features):
    with h5py.File(path, "w") as file:
        for group, counts in groups.items():
            for part in ("data", "indices", "indptr"):
                file[f"{group}/{part}"] = getattr(sparse.csr_matrix(counts), part).astype(np.int32)
            file[f"{group}/shape"], file[f"{group}/barcodes"] = counts.shape[::-1], np.array(BARCODES, "S")
            for name, values in features.items():
                file[f"{group}/{'features/' * (group == 'matrix')}{name}"] = np.array(values, "S")
    return path


def load(path, **options):
    return read(path, backed=False, **options)


def assert_sample(adata):
    assert (list(adata.obs_names), list(adata.var_names), list(adata.var["gene_ids"])) == (BARCODES, NAMES, IDS)
    np.testing.assert_array_equal(adata.X.toarray(), COUNTS)


def numbered(table):
    return table.set_axis(range(1, len(table) + 1))


SAVERS = {
    "R write.table": lambda table: numbered(table).to_csv(sep=" ", quoting=1, index_label=False),
    "R without quotes": lambda table: numbered(table).to_csv(sep=" ", index_label=False).replace('"', ""),
    "R write.csv": lambda table: numbered(table).rename(columns=lambda n: f"V{len(n)}").to_csv(quoting=1),
    "pandas": lambda table: table.set_axis(range(table.shape[1]), axis=1).to_csv(sep="\t"),
    "header": lambda table: table.to_csv(sep="\t", index=False),
    "German header": lambda table: table.rename(columns=lambda n: "Spalte").to_csv(sep=";", index=False),
    "title": lambda table: "Liver sample\n\n" + table.to_csv(index=False),
    "commas": lambda table: table.to_csv(header=False, index=False, lineterminator="\r\n") + ",,\r\n",
    "reversed": lambda table: table.iloc[:, ::-1].to_csv(sep="\t", header=False, index=False),
    "old Mac": lambda table: table.to_csv(sep="\t", header=False, index=False, lineterminator="\r"),
    "spaces": lambda table: (" " + table + "\xa0").to_csv(sep="\t", header=False, index=False),
    "lower case": lambda table: table.replace(GEX, "gene_expression").to_csv(sep="\t", header=False, index=False),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("saver", SAVERS)
def test_tables_saved_again_give_the_same_sample(saver, encoding, tmp_path):
    write_folder(tmp_path)
    tables = {"features": {"id": IDS, "symbol": NAMES, "type": GEX}, "barcodes": {"barcode": BARCODES}}
    for name, columns in tables.items():
        (tmp_path / f"{name}.tsv").write_bytes(SAVERS[saver](pd.DataFrame(columns)).encode(encoding))
    assert_sample(load(tmp_path))


def test_titles_say_which_column_is_which(tmp_path):
    (write_folder(tmp_path) / "features.tsv").unlink()
    pd.DataFrame({"gene_ids": IDS, "feature_types": GEX}, index=NAMES).to_csv(tmp_path / "Genes.csv.gz")
    assert_sample(load(tmp_path))


@pytest.mark.parametrize("names", [["0", "1", "2", "3"], ["a 1", "a 2", "b 1", "b 2"], ['a"', "b", "c,d", "x"]])
def test_odd_barcodes_are_kept(names, tmp_path):
    (write_folder(tmp_path) / "barcodes.tsv").write_text("\n".join(names))
    assert list(load(tmp_path).obs_names) == names


@pytest.mark.parametrize(
    ("content", "match"),
    [
        ("\n".join([*BARCODES, "TTTTGGGG-1"]).encode(), "lists 5 barcodes"),
        (b"0\n1\n2\n3\n4", "lists 5 barcodes"),
        ("\n".join(["barcode", *BARCODES[1:]]).encode(), "lists 3 barcodes"),
        (b"", "lists 0 barcodes"),
        ("a\nb\né\nd".encode("cp1252"), "line 3 of barcodes.tsv.*UTF-8"),
        (gzip.compress(b"a\nb\nc\nd", mtime=0)[:-9], "cut short"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(content, match, tmp_path):
    (write_folder(tmp_path) / "barcodes.tsv").write_bytes(content)
    with pytest.raises(ValueError, match=match):
        load(tmp_path)


def test_one_of_several_samples_is_named_by_its_matrix(tmp_path):
    write_folder(tmp_path, "liver_", counts=COUNTS + 1)
    write_folder(tmp_path, "lung_")
    with pytest.raises(ValueError, match=r"2 samples: 'liver_matrix.mtx', 'lung_matrix.mtx'"):
        load(tmp_path)
    assert_sample(load(tmp_path / "lung_matrix.mtx"))

    (tmp_path / "lung_features.tsv").rename(tmp_path / "kept")
    with pytest.raises(ValueError, match=r"needs lung_features\.tsv"):
        load(tmp_path / "lung_matrix.mtx")
    (tmp_path / "kept").rename(tmp_path / "study_features.tsv")
    with pytest.warns(UserWarning, match="study_features"):
        assert_sample(load(tmp_path / "lung_matrix.mtx"))


def test_samples_in_subfolders_are_listed(tmp_path):
    for name in ("hg19", "mm10"):
        (tmp_path / name).mkdir()
        write_folder(tmp_path / name)
    with pytest.raises(ValueError, match=r"hg19.*mm10"):
        load(tmp_path)


@pytest.fixture(params=["folder", "h5"])
def sample(request, tmp_path):
    """Writes the same features in either of Cell Ranger's formats."""

    def write(types=(GEX,) * 6, genomes=("GRCh38",) * 6, names=tuple("ABCDEF")):
        ids = [f"{genome}_{each}" for genome, each in zip(genomes, IDS, strict=True)]
        if request.param == "folder":
            return write_folder(tmp_path, ids=ids, names=names, types=types)
        return write_h5(tmp_path / "x.h5", {"matrix": COUNTS}, id=ids, name=names, feature_type=types, genome=genomes)

    return write


def test_other_feature_types_are_counted_and_can_be_chosen(sample):
    path = sample([GEX, "gene expression ", GEX, PROTEIN, PROTEIN, "Peaks"])
    with pytest.warns(UserWarning, match="Left out: 2 of 'Antibody Capture', 1 of 'Peaks'"):
        np.testing.assert_array_equal(load(path).X.toarray(), COUNTS[:, :3])
    with pytest.warns(UserWarning, match="3 of 'Gene Expression'"):
        assert list(load(path, feature_type="antibody capture").var_names) == ["D", "E"]
    with pytest.raises(ValueError, match="Did you mean 'Peaks'"):
        load(path, feature_type="peak")


def test_no_gene_expression(sample):
    with pytest.warns(UserWarning, match="6 of 'Antibody Capture'.*--feature-type"):
        assert load(sample([PROTEIN] * 6)).n_vars == 6
    assert load(sample([PROTEIN] * 6), feature_type=PROTEIN).n_vars == 6
    with pytest.raises(ValueError, match="choose one with --feature-type"):
        load(sample([PROTEIN] * 4 + ["Custom"] * 2))


def test_two_genomes(sample):
    path = sample(genomes=["GRCh38"] * 4 + ["mm10"] * 2)
    with pytest.warns(UserWarning, match="4 of 'GRCh38', 2 of 'mm10'.*--genome"):
        assert load(path).n_vars == 6
    with pytest.warns(UserWarning, match="Left out: 4 of 'GRCh38'"):
        np.testing.assert_array_equal(load(path, genome="mm10").X.toarray(), COUNTS[:, 4:])


def test_two_genomes_in_the_older_h5(tmp_path):
    path = write_h5(tmp_path / "x.h5", {"hg19": COUNTS + 1, "mm10": COUNTS}, genes=IDS, gene_names=list("ABCDEF"))
    for genome in (None, "rat"):
        with pytest.raises(ValueError, match="'hg19', 'mm10'; name one with --genome"):
            load(path, genome=genome)
    np.testing.assert_array_equal(load(path, genome="mm10").X.toarray(), COUNTS)


def test_repeated_names_in_10x_data_are_numbered(sample):
    with pytest.warns(UserWarning, match="2 in all.*'A' became 'A-1'"):
        assert list(load(sample(names=list("AABCAD"))).var_names) == ["A", "A-1", "B", "C", "A-2", "D"]


def test_repeated_names_in_an_h5ad_are_kept(tmp_path):
    adata = ad.AnnData(COUNTS)
    adata.var_names = list("AABCAD")
    adata.write_h5ad(tmp_path / "in.h5ad")
    with pytest.warns(UserWarning, match="'A'.*kept as they are"):
        assert list(load(tmp_path / "in.h5ad").var_names) == list("AABCAD")


def test_names_turned_into_dates_are_reported(sample):
    with pytest.warns(UserWarning, match="dates.*'2-Sep'"):
        load(sample(names=["2-Sep", *"BCDEF"]))


def save(adata, path):
    (adata.write_zarr if path.suffix == ".zarr" else adata.write_h5ad)(path)
    return path


@pytest.mark.parametrize("name", ["in.h5ad", "in.zarr"])
def test_backed_loads_no_matrix(name, tmp_path):
    dense = np.ones((500, 2000))
    adata = ad.AnnData(sparse.csr_matrix(dense), layers={"dense": dense, "csc": sparse.csc_matrix(dense)})
    adata.raw = ad.AnnData(adata.X)
    path = save(adata, tmp_path / name)
    tracemalloc.start()
    try:
        opened = read(path, backed=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < dense.nbytes / 4
    assert opened.raw.X[:2].sum() == opened.layers["dense"][:2].sum() == 4000


@pytest.mark.parametrize("has_x", [True, False])
@pytest.mark.parametrize("name", ["in.h5ad", "in.zarr"])
def test_backed_output_is_whole(name, has_x, tmp_path):
    adata = scm.datasets.poisson(n_cells=200, n_genes=150, n_markers=30, effect=1.5)
    counts = sparse.csr_matrix(adata.X)
    adata.raw = ad.concat([adata, adata], axis=1, index_unique="-")
    adata.layers["counts"], adata.layers["dense"] = counts, counts.toarray()
    adata.obsm["X_umap"], adata.obsp["graph"], adata.uns["who"] = np.ones((200, 2)), counts @ counts.T, "me"
    adata.X = counts.log1p() if has_x else None
    source, out = save(adata, tmp_path / name), tmp_path / "out.h5ad"
    assert main([str(source), "--backed", "--layer", "counts", "--n-splits", "2", "-o", str(out)]) == 0

    written = ad.read_h5ad(out)
    scm.tl.mds_de(adata, layer="counts", n_splits=2)
    pd.testing.assert_frame_equal(scm.get.mds_de_df(written), scm.get.mds_de_df(adata))
    for part in (
        lambda each: each.X if has_x else each.obsm["X_umap"],
        lambda each: each.raw.X,
        lambda each: each.layers["counts"],
        lambda each: each.layers["dense"],
        lambda each: each.obsp["graph"],
    ):
        assert (sparse.csr_matrix(part(written)) != sparse.csr_matrix(part(adata))).nnz == 0
    assert (written.uns["who"], list(written.raw.var_names)) == ("me", list(adata.raw.var_names))


@pytest.fixture
def opened_store(tmp_path):
    counts = np.random.default_rng(0).poisson(1.0, (60, 40)).astype(float)
    adata = ad.AnnData(sparse.csr_matrix(counts), layers={"dense": counts, "csc": sparse.csc_matrix(counts)})
    adata.layers["empty"] = sparse.csr_matrix(counts.shape)
    adata.raw = ad.AnnData(adata.X)
    opened = read(save(adata, tmp_path / "in.zarr"), backed=True)
    opened.layers["dense"] = zarr.array(counts, chunks=(7, 9), attributes=dict(opened.layers["dense"].attrs))
    return opened, counts


def test_a_store_is_copied_in_pieces(opened_store, tmp_path, monkeypatch):
    adata, counts = opened_store
    monkeypatch.setattr(h5ad, "_BLOCK_VALUES", 600)
    shapes, get = [], zarr.Array.__getitem__
    with monkeypatch.context() as patch:
        patch.setattr(
            zarr.Array, "__getitem__", lambda array, rows: shapes.append((got := get(array, rows)).shape) or got
        )
        h5ad.write(adata, tmp_path / "out.h5ad")
    assert [shape[0] for shape in shapes if len(shape) == 2] == [14, 14, 14, 14, 4]
    written = ad.read_h5ad(tmp_path / "out.h5ad")
    for matrix in (written.X, written.raw.X, written.layers["dense"], written.layers["csc"]):
        np.testing.assert_array_equal(sparse.csr_matrix(matrix).toarray(), counts)
    assert (written.layers["csc"].format, written.layers["empty"].nnz) == ("csc", 0)


def test_other_threads_can_use_h5py_while_a_store_is_read(opened_store, tmp_path, monkeypatch):
    """Garbage collection can make zarr's threads do so, and the command would hang if they had to wait."""
    reads, get = [], zarr.Array.__getitem__

    def get_beside_another_thread(array, rows):
        other = threading.Thread(target=h5py.h5s.create_simple, args=((1,),), daemon=True)
        other.start()
        other.join(10)
        assert not other.is_alive()
        reads.append(rows)
        return get(array, rows)

    monkeypatch.setattr(zarr.Array, "__getitem__", get_beside_another_thread)
    h5ad.write(opened_store[0], tmp_path / "out.h5ad")
    assert reads


@pytest.mark.parametrize(("flag", "named"), [("--genome=mm10", "which genome"), ("--feature-type=Peaks", GEX)])
def test_the_flags_reach_the_reader(flag, named, tmp_path, capsys):
    assert main([str(write_folder(tmp_path)), flag, "-o", str(tmp_path / "out.h5ad")]) == 1
    assert named in capsys.readouterr().err
