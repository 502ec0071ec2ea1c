"""The readers of 10x folders, on files that were packed otherwise, lie about their size, or are broken at random."""

import gzip
import io
import tracemalloc
import warnings

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite

from scmirror._cli import mtx
from scmirror._cli.loading import read

COUNTS = np.random.default_rng(0).poisson(0.8, (7, 5))
BANNER = b"%%MatrixMarket matrix coordinate integer general\n"


def written(matrix, **options):
    mmwrite(file := io.BytesIO(), matrix, **options)
    return file.getvalue()


FILES = {
    "matrix.mtx.gz": written(sparse.coo_matrix(COUNTS.T)),
    "features.tsv": b"".join(b"ENSG%d\tG%d\tGene Expression\n" % (gene, gene) for gene in range(5)),
    "barcodes.tsv": b"".join(b"AAACCTG%d-1\n" % cell for cell in range(7)),
}


def load(folder, changed):
    for name, content in (FILES | changed).items():
        (folder / name).write_bytes(content)
    return read(folder, backed=False)


@pytest.fixture
def peak():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (FILES["matrix.mtx.gz"], COUNTS),
        (b"\xef\xbb\xbf" + FILES["matrix.mtx.gz"].replace(b"\n", b" \r\n\r\n"), COUNTS),
        (written(sparse.coo_matrix(COUNTS.T / 8), comment="a\nb").rstrip(), COUNTS / 8),
        (written(sparse.coo_matrix(COUNTS.T), field="pattern"), COUNTS > 0),
        (written(COUNTS.T), COUNTS),
    ],
    ids=["integer", "Windows", "real", "pattern", "dense"],
)
def test_a_matrix_is_read_by_its_content(content, expected, pack, tmp_path, monkeypatch):
    monkeypatch.setattr(mtx, "_PIECE_BYTES", 17)
    np.testing.assert_array_equal(load(tmp_path, {"matrix.mtx.gz": pack(content)}).X.toarray(), expected)
    (tmp_path / "matrix.mtx.gz").rename(tmp_path / "matrix.mtx")
    np.testing.assert_array_equal(read(tmp_path, backed=False).X.toarray(), expected)


@pytest.mark.parametrize(
    ("name", "content", "match"),
    [
        ("matrix.mtx.gz", BANNER + b"5 7 100000000000\n1 1 1\n", "claims 100,000,000,000 entries"),
        ("matrix.mtx.gz", gzip.compress(BANNER + b"5 7 100000000000\n1 1 1\n"), "claims 100,000,000,000 entries"),
        ("matrix.mtx.gz", BANNER + b"5 7 2\n1 1 1\n", "cut short after 1 of its 2"),
        ("matrix.mtx.gz", BANNER + b"5 7 1\n1 1 1\n2 2 2\n", "more than the 1"),
        ("matrix.mtx.gz", BANNER + b"5 7 1\n0 1 1\n", "outside"),
        ("matrix.mtx.gz", BANNER + b"5 7 1\n1 8 1\n", "outside"),
        ("matrix.mtx.gz", b"<html>Not found</html>", "does not start with"),
        ("matrix.mtx.gz", gzip.compress(FILES["matrix.mtx.gz"])[:-12], "cut short"),
        ("matrix.mtx.gz", gzip.compress(BANNER + b"5 7 1\n" + b"1" * 30_000_000, 1), "without an end"),
        ("barcodes.tsv", gzip.compress(b"a\n" * 15_000_000, 1), "no table of names"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_named_and_takes_no_memory(name, content, match, tmp_path, peak):
    with pytest.raises(ValueError, match=f"{name} is damaged.*{match}"):
        load(tmp_path, {name: content})
    assert peak() < 20e6


def test_a_damaged_h5_is_refused_before_its_features_are_chosen(tmp_path):
    x = sparse.csr_matrix(COUNTS)
    x.indices[3] = 2**30
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["matrix/data"], file["matrix/indices"], file["matrix/indptr"] = x.data, x.indices, x.indptr
        file["matrix/shape"], file["matrix/barcodes"] = (5, 7), np.array(list("abcdefg"), "S")
        for name in ("id", "name"):
            file[f"matrix/features/{name}"] = np.array(list("ABCDE"), "S")
        file["matrix/features/genome"] = np.full(5, b"GRCh38")
        file["matrix/features/feature_type"] = np.array(["Gene Expression"] * 4 + ["Peaks"], "S")
    with pytest.raises(ValueError, match="is damaged"), pytest.warns(UserWarning, match="Peaks"):
        read(tmp_path / "x.h5", backed=False)


N_ROUNDS = 400
PIECES = [
    *(bytes([each]) for each in b"\0\t\n\r \"',;%#-.e\xff"),
    b"\xff\xfe",
    b"9" * 12,
    b"9" * 5000,
    b"nan",
    b"1e999",
]
PIECES += [b"id\tname\n", b"Gene Expression", b"_ENSG1", b"array", b"pattern", b"\x1f\x8b", "²".encode()]


def mutated(rng, content):
    for _ in range(rng.integers(1, 4)):
        start = rng.integers(len(content) + 1)
        stop = start + rng.choice([0, 1, 3, 20, 10**6])
        pieces = [b"", PIECES[rng.integers(len(PIECES))], rng.bytes(rng.integers(9)), content[start:stop] * 2]
        content = content[:start] + pieces[rng.choice(4, p=[0.15, 0.6, 0.1, 0.15])] + content[stop:]
    return content


def test_any_bytes_give_a_result_or_a_line_that_names_the_file(tmp_path, peak):
    rng, n_read = np.random.default_rng(0), 0
    for _ in range(N_ROUNDS):
        name = rng.choice(list(FILES))
        content = mutated(rng, FILES[name])
        content = [content, gzip.compress(content), mutated(rng, gzip.compress(FILES[name], mtime=0))][rng.integers(3)]
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                adata = load(tmp_path, {name: content})
        except ValueError as error:
            cause = error.__cause__
        else:
            adata.X.check_format()
            # A feature whose type was hit is left out.
            assert (adata.n_obs, adata.n_vars <= 5) == (7, True)
            n_read += 1
            continue
        # `read` wraps any error, so the one inside must be a refusal of ours.
        assert type(cause) is ValueError, (name, content)
        assert name in str(cause) or "--feature-type" in str(cause), (name, content)
        assert "\n" not in str(cause)
    assert N_ROUNDS / 20 < n_read < N_ROUNDS / 2
    assert peak() < 20e6
