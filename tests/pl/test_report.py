"""What the report says, read from its source as by a reader with no JavaScript."""

import html
import re
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from importlib.metadata import version
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import cells, counts, draw, fork, logged, refused, run, types
from matplotlib import pyplot as plt

import scmirror as scm
from scmirror._base.log import noting_warnings, warn
from scmirror._questions.labels.decide import Thresholds, Verdict
from scmirror._questions.labels.labelling import MIN_GROUP
from scmirror._result.modes.labels import FEWEST_CELLS
from scmirror._result.view import View
from scmirror.pl._report.methods import methods_of

DATA = Path(__file__).parents[1] / "data"
MARKUP = '<b id=x>T & "NK"</b>'


@pytest.fixture
def page(tmp_path):
    def written(adata, **options):
        scm.pl.report(adata, tmp_path / "report.html", **options)
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return written


@pytest.fixture(scope="module")
def source(_judged, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    scm.pl.report(_judged, path, name="Planted cells")
    return path.read_text(encoding="utf-8")


def words(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def inside(source, name):
    """Up to its end, or to the first section within it."""
    return re.search(rf'<(section|article) id="{name}".*?>(.*?)(</\1>|<section)', source, re.DOTALL)[2]


def part(source, name):
    """The words of one section or table."""
    return words(inside(source, name))


def top(source):
    return words(re.search("<header>.*</header>", source, re.DOTALL)[0])


def table(source, name):
    """Indexed by its first column."""
    rows = re.findall("<tr>(.*?)</tr>", inside(source, name), re.DOTALL)
    headings, *body = ([words(each) for each in re.findall("<t[hd].*?>(.*?)</t[hd]>", row, re.DOTALL)] for row in rows)
    return pd.DataFrame(body, columns=headings).set_index(headings[0])


def assert_links_work(source):
    ids = re.findall(r' id="([^"]+)"', source)
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="|url\()#([^")]+)', source)) <= {*ids, "top"}


def assert_describes(genes, adata, own, others):
    """The table's figures are those of these cells, as counted here. The report rounds shares twice."""
    x = adata[:, genes.index].X.toarray()
    shares = genes.filter(like="Seen in").map(lambda text: float(text[:-1]) / 100)
    np.testing.assert_allclose(shares, np.column_stack([(x[side] > 0).mean(0) for side in (own, others)]), atol=0.006)
    # Markers raise the totals, so the depth is taken from genes that mark nothing.
    totals = np.ravel(adata.X[:, 200:].sum(1))
    change = np.log2(x[own].sum(0) / totals[own].sum() / (x[others].sum(0) / totals[others].sum()))
    np.testing.assert_allclose(genes["log2 fold change"].astype(float), change, atol=0.15)


def test_it_opens_with_the_data_the_types_and_what_to_do(source):
    assert f"Data Planted cells Cells 385 Genes 400 False discovery rate 0.05 Written {date.today().year}" in top(
        source
    )
    assert re.findall(r'<section id="(\w+)', source)[:4] == ["types", "aside", "merge", "split"]
    kinds = table(source, "types")
    assert kinds["Cells"].to_dict() == {"a": "160", "b1+b2": "120", "c": "100"}
    assert {int(each) // 40 for each in re.findall(r"\d+", kinds["Top markers"]["c"])} == {1}
    assert part(source, "aside").endswith(" d (5 cells)")
    assert part(source, "merge").endswith(" b1 + b2")
    assert "no gap inside" in part(source, "split")
    assert f"anndata {version('anndata')}" in part(source, "run")


def test_a_type_is_as_small_as_a_run_can_test():
    assert FEWEST_CELLS == MIN_GROUP


def test_a_flagged_cluster_in_a_users_type_is_set_aside(tissue, page):
    clusters = tissue.uns["mds_de"]["clusters"]
    clusters["flag"] = np.where(clusters["group"] == "t3", "damaged", clusters["flag"])
    source = page(tissue)
    assert "t3 damaged (100 cells)" in part(source, "aside")
    assert table(source, "types")["States"].iloc[0] == "t1 t2"
    assert "Its cells are in the type T <b id=x>&." in part(source, "state-8")


def test_the_only_type_has_no_verdict_and_no_relative(page):
    adata = types([120, 100, 4], effect=1.8)
    adata.obs["kind"] = np.where(adata.obs["type"] == "c", "stray", "cells")
    source = page(run(adata, "type", types="kind", n_splits=2))
    assert part(source, "type-1") == "cells 220 cells It is the only type, so it has no markers as a whole."


def test_types_that_were_joined_by_hand_give_a_warning(tissue, page):
    tissue.obs["mds_de_types"] = tissue.obs["mds_de_types"].astype(str).replace({"B": "=Myeloid"})
    with pytest.warns(scm.cautions.ChangedLabelsWarning, match="types='mds_de_types'"):
        assert list(table(page(tissue), "types").index) == ["T", "M", "B"]


def test_it_is_one_file_with_no_broken_links(source, judged, page):
    assert not re.search('src=|href="(?!#|data:)', source)
    assert_links_work(source)
    undated = [
        re.sub(r"\d{4}-\d\d-\d\d|H4sI[\w+/=]+", "", each) for each in (source, page(judged, name="Planted cells"))
    ]
    assert undated[0] == undated[1]
    assert not plt.get_fignums()


def test_each_column_is_explained(source):
    explained = dict(re.findall("<dt>(.*?)</dt><dd>(.+?)</dd>", inside(source, "markers") + inside(source, "verdicts")))
    headings = {*table(source, "markers-4"), *table(source, "verdicts")} - {"Verdict", "Cells", "Note"}
    assert {re.sub("^Seen in.*", "Seen in …", each) for each in headings} <= set(explained)


def test_candidates_are_told_from_markers(source):
    assert "candidates" not in part(source, "markers-4")
    assert "only candidates" in part(source, "markers-5")
    candidates = table(source, "markers-5")
    assert [80 <= int(name[1:]) < 120 for name in candidates.index] == [True] * 10
    assert "q-value" not in candidates


def test_a_merged_cluster_has_one_table_with_its_own_figures(source, judged):
    assert part(source, "state-2").startswith("b1+b2 merged 120 cells")
    assert 'id="markers-3"' not in source
    genes, is_b = table(source, "markers-2").head(40), (judged.obs["type"] == "b").to_numpy()
    assert set(genes.index) == {f"g{index}" for index in range(40)}
    assert_describes(genes, judged, is_b, ~is_b)
    n_cells = str((judged.obs["cluster"] == "b1").sum())
    assert table(source, "verdicts").loc["b1", ["Cells", "Genes"]].tolist() == [n_cells, ""]


def test_a_merged_reference_has_its_own_figures_too(judged, page):
    source, kind = page(run(judged, "cluster", reference="b1", n_splits=2)), judged.obs["type"].to_numpy()
    assert part(source, "markers-3").startswith("c vs b1+b2 ")
    assert_describes(table(source, "markers-3").head(40), judged, kind == "c", kind == "b")
    assert_links_work(source)


def test_figures_that_are_not_stored_for_the_whole_are_left_out(judged, page):
    source = page(run(judged, "cluster", groups=["b1"], test="welch", n_splits=2))
    assert part(source, "state-2").startswith("b1+b2 ")
    assert list(table(source, "markers-1")) == ["Specific", "Statistic", "q-value"]
    assert_links_work(source)


def test_format_4_has_types_with_the_markers_of_their_largest_states(page):
    adata = ad.read_h5ad(DATA / "format_4" / "anndata_0.12.h5ad")
    source = page(adata)
    assert "did not test the types" in part(source, "types")
    assert table(source, "types")["Top markers"]["c"].split(" , ") == scm.get.markers(adata, 6)["c"]
    assert_links_work(source)


def test_a_borderline_verdict_says_what_else_it_could_be(judged, page):
    assert Verdict(np.array(["gap", "gap", "touching", "small", "unconfirmed"]), None).runner_up == "undecided"
    assert Verdict(np.array(["gap", "gap"]), None).runner_up == ""
    stored = judged.uns["mds_de"]["comparisons"]
    stored["remark"] = pd.Categorical(np.where(stored["group"] == "c", "Borderline, in any words.", ""))
    stored["runner_up"] = pd.Categorical(np.where(stored["group"] == "c", "gradient", ""))
    source = page(judged)
    assert part(source, "doubts").endswith("c is distinct , but could also be gradient")
    assert "Borderline: it could also be gradient." in part(source, "state-3")


def test_names_stay_text(judged, page):
    judged.obs["cluster"] = judged.obs["cluster"].cat.rename_categories({"b1": MARKUP})
    judged.var["symbol"] = [f"</script><i id=x>{{{{ {index} }}}}" for index in range(judged.n_vars)]
    judged.uns["title"] = f"Data on {MARKUP}"
    source = page(judged, gene_symbols="symbol")
    assert not re.search("<[bi] id=x", source)
    assert f"Data on {MARKUP}" in top(source)
    assert MARKUP in part(source, "merge")
    assert MARKUP in part(source, "figure-1")
    assert "</script><i id=x>{{ 4" in part(source, "markers-4")


def test_two_groups_have_their_sizes_and_a_table_each(adata, page):
    source = page(run(adata, n_splits=3))
    assert "Group 0 has 170 cells and group 1 has 130 cells" in top(source)
    assert "separate populations" in part(source, "verdicts")
    is_b = (adata.obs["type"] == "b").to_numpy()
    assert_describes(table(source, "markers-1"), adata, is_b, ~is_b)
    assert part(source, "markers-1-other").startswith("Group 0 distinct 170 cells")


@pytest.mark.parametrize("root", [None, "g45"])
def test_only_a_root_makes_cells_early_or_late(page, root):
    rng = np.random.default_rng(0)
    change = np.outer(rng.random(300) - 0.5, np.repeat([2, -2, 0], [40, 40, 220]))
    adata = run(counts(draw(rng, change)), latent="pca", root=root, n_splits=3)
    source = page(adata)
    plots = scm.pl.volcano(adata).get_xlabel(), *map(str, scm.pl.separation(adata).get_legend().get_texts())
    for text in (words(source.partition("<body>")[2].partition("<script")[0]), " ".join(plots)):
        assert bool(re.search(r"\b(early|late)\b", text)) == (root is not None)
        assert ("end A" in text) == (root is None)
    # The first table is that of the end with the high pseudotime.
    gene = adata[:, table(source, "markers-1").index[0]].X.toarray().ravel()
    assert np.corrcoef(gene, adata.obs["mds_de_pseudotime"])[0, 1] > 0.3
    assert part(source, "markers-1").startswith("Rising" if root else "Higher towards end B")


def test_lineages_have_a_table_for_each_side(page):
    source = page(run(fork(), pseudotime="time", lineages="fates", groups=["a"], reference="b", n_splits=2))
    for anchor, name, block in (("markers-1", "a vs b", 1), ("markers-1-other", "b vs a", 2)):
        assert part(source, anchor).startswith(name)
        assert {int(gene[1:]) // 40 for gene in table(source, anchor).index[:10]} == {block}


def test_the_methods_of_clusters(source):
    methods = part(source, "methods")
    steps = "400 genes in 385 cells.*halves 3 times.*Pearson residuals.*Ward's.*quasi-Poisson score test.*Size factors"
    assert re.search(f"{steps}.*rate of 0.05.*distinct if.*gradient if.*unsupported.*undecided.*not on proof", methods)
    assert f"ROC curve below {Thresholds().separable:g}" in methods
    assert ("at most half as high" in methods) == (Thresholds().valley == 0.5)


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        (
            {"test": "wilcoxon", "latent": "kmeans"},
            "by k-means.*Wilcoxon rank-sum test on normalised",
            "Poisson|Leiden",
        ),
        ({"test": "t-test", "normalize": "log1p"}, "log-transformed counts.*Student's t-test", "Pearson|Ward"),
        ({"size_factors": "total", "rule": "original"}, "total counts\\. ", "corrected|30%|separately"),
        ({"batch_key": "batch", "min_logfoldchange": 0.5}, "adjusted for “batch”.*fold change over 0.5", "root"),
        ({"latent": "pca", "test": "spline"}, "first principal component.*No root.*cubic", "separately"),
        ({"latent": lambda half, rng: np.resize(["p", "q"], half.n_obs)}, "describe it here", "principal"),
    ],
)
def test_the_methods_follow_the_options(adata, options, said, unsaid):
    adata.obs["batch"] = pd.Categorical(np.resize(["p", "q"], adata.n_obs))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        methods = methods_of(View.of(run(adata, n_splits=2, **options), "mds_de"))
    assert re.search(said, methods)
    assert not re.search(unsaid, methods)


def test_the_methods_follow_the_values(adata):
    assert "returned to a linear scale" in methods_of(View.of(run(logged(adata), n_splits=2), "mds_de"))
    x = adata.X.toarray()
    adata.X = (x - x.mean(0)) / x.std(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        methods = methods_of(View.of(run(adata, n_splits=2), "mds_de"))
    assert re.search("not normalised further.*values as given.*Student's t-test\\.", methods)
    assert "Size factors" not in methods


@pytest.mark.parametrize(
    ("folder", "key"),
    [(folder, key) for folder in ("format_1", "format_2") for key in ("two_groups", "groupby", "pseudotime")]
    + [("format_2", "lineages"), ("format_3", "groupby"), ("format_3", "found")],
)
def test_old_results(page, folder, key):
    adata = ad.read_h5ad(DATA / folder / "anndata_0.12.h5ad")
    source = page(adata, key=key)
    assert ("did not store its warnings" in part(source, "warnings")) == (folder != "format_3")
    assert f"<td>{scm.get.mds_de_df(adata, key=key).query('selected')['names'].iloc[0]}</td>" in source
    assert "<svg" in source
    assert ("Ward" in source) == (folder == "format_3")
    assert "give the version of the run" in part(source, "methods")
    assert 'id="types"' not in source
    assert_links_work(source)
    if key == "groupby" and folder != "format_1":
        n_cells = adata.obs["cluster"].isin(["b1", "b2"]).sum()
        assert part(source, "state-2").startswith(f"b1+b2 merged {n_cells} cells")


def test_bad_paths(judged, tmp_path):
    for path, cause in ((tmp_path, "is a folder"), (tmp_path / "no" / "r.html", "does not exist")):
        with refused(judged, cause):
            scm.pl.report(judged, path)
    with refused(judged, "name must be text", TypeError):
        scm.pl.report(judged, tmp_path / "r.html", name=3)


def test_warnings_are_stored_whatever_the_filters(page):
    adata = cells()
    adata.obs["pool"] = np.resize(["p", "q"], 300)
    with refused(adata, "too few units", UserWarning):
        run(adata, split_by="pool")
    with pytest.warns(UserWarning, match="too few units") as given:
        run(adata, split_by="pool")
    expected = [str(each.message) for each in given]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        run(adata, split_by="pool")
    assert adata.uns["mds_de"]["params"]["warnings"].splitlines() == expected
    assert expected[0] in part(page(adata), "warnings")
    assert run(adata, n_splits=2).uns["mds_de"]["params"]["warnings"] == ""


@pytest.mark.filterwarnings("ignore:from thread")
def test_threads_keep_their_own_warnings():
    together = threading.Barrier(2)

    def noted(name):
        with noting_warnings() as given:
            together.wait()
            warn(f"from thread\n{name}")
            together.wait()
        return given

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(noted, "ab")) == [["from thread a"], ["from thread b"]]


def test_reports_in_threads_leave_matplotlibs_settings(judged, tmp_path, monkeypatch):
    first_is_in, second_is_in, first_is_out = (threading.Event() for _ in range(3))

    def plots(*_):
        """If it may, the second report starts to draw after the first, and ends after it."""
        if first_is_in.is_set():
            second_is_in.set()
            first_is_out.wait()
        else:
            first_is_in.set()
            second_is_in.wait(0.5)
        return []

    monkeypatch.setattr("scmirror.pl._report.figures._plots", plots)
    before = dict(plt.rcParams)
    with ThreadPoolExecutor(2) as pool:
        for job in [pool.submit(scm.pl.report, judged, tmp_path / f"{name}.html") for name in "ab"]:
            job.add_done_callback(lambda _: first_is_out.set())
    assert len(list(tmp_path.glob("*.html"))) == 2
    assert dict(plt.rcParams) == before
