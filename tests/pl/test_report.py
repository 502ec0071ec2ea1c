import html
import os
import re
import shutil
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path

import anndata as ad
import numpy as np
import pytest
from helpers import MODES, cells, refused, run
from matplotlib import pyplot as plt

import scmirror as scm
from scmirror._base.log import noting_warnings, warn

DATA = Path(__file__).parents[1] / "data"
MARKUP = '<b id=x>T & "NK"</b>'


@pytest.fixture
def page(tmp_path):
    def written(adata, **options):
        scm.pl.report(adata, tmp_path / "report.html", **options)
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return written


def part(source, name):
    """The words of one section or table, as a reader with no JavaScript gets them."""
    inside = re.search(rf'<(section|article) id="{name}".*?>(.*?)</\1>', source, re.DOTALL)[2]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", inside)).split())


def test_advice_markers_and_methods(judged, page):
    source = page(judged)
    advice = part(source, "advice")
    assert re.search(r"Keep as distinct.* a c Merge .* b1 \+ b2 Unconfirmed: too few cells .* d$", advice)
    assert re.findall(r"\bg\d+", part(source, "markers-4"))[:5] == scm.get.markers(judged, 5)["c"]
    assert "nconfirmed" not in part(source, "markers-4")
    assert "merged cluster b1+b2" in part(source, "markers-2")
    assert "candidate genes are unconfirmed" in part(source, "markers-5")
    assert 80 <= int(re.search(r" g(\d+)", part(source, "markers-5"))[1]) < 120
    assert re.search(r"halves 3 times.*Ward's method.*rate of 0\.05.*five genes", part(source, "methods"))
    assert f"anndata {version('anndata')}" in part(source, "run")
    assert len(re.findall('src="data:image/svg', source)) == source.count("src=") == 2
    assert not re.search('href="[^#]', source)
    assert not plt.get_fignums()
    assert page(judged) == source


def test_names_stay_text(judged, page):
    judged.obs["cluster"] = judged.obs["cluster"].cat.rename_categories({"b1": MARKUP})
    judged.var["symbol"] = [f"</script><i id=x>{{{{ {index} }}}}" for index in range(judged.n_vars)]
    source = page(judged, gene_symbols="symbol")
    assert not re.search("<[bi] id=x", source)
    assert MARKUP in part(source, "advice")
    assert "</script><i id=x>{{ 4" in part(source, "markers")


@pytest.mark.parametrize(("name", "said"), [("two groups", "separate populations"), ("pseudotime", "a gap")])
def test_short_forms(adata, page, name, said):
    source = page(run(adata, **MODES[name], n_splits=3))
    assert said in part(source, "advice")
    assert "Ward" not in source
    assert "data:image/svg" in source


@pytest.mark.parametrize(
    ("folder", "key"),
    [(folder, key) for folder in ("format_1", "format_2") for key in ("two_groups", "groupby", "pseudotime")]
    + [("format_2", "lineages")],
)
def test_old_results(page, folder, key):
    adata = ad.read_h5ad(DATA / folder / "anndata_0.12.h5ad")
    source = page(adata, key=key)
    assert "did not store its warnings" in part(source, "warnings")
    assert f" {scm.get.mds_de_df(adata, key=key).query('selected')['names'].iloc[0]} " in part(source, "markers")
    assert "data:image/svg" in source
    assert "Ward" not in source


def test_bad_paths(judged, tmp_path):
    for path, cause in ((tmp_path, "is a folder"), (tmp_path / "no" / "r.html", "does not exist")):
        with refused(judged, cause):
            scm.pl.report(judged, path)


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


@pytest.fixture
def browser():
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("needs chromium and chromedriver on PATH: apt-get install chromium chromium-driver")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync")
    for flag in ("--headless", "--no-first-run", *(f"--disable-{name}" for name in quiet)):
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium won't start as root otherwise.
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def test_in_a_browser(judged, browser, tmp_path):
    def find(selector):
        return browser.find_element("css selector", selector)

    def shown(selector):
        script = "return [...document.querySelectorAll(arguments[0])].filter(e => e.offsetParent).map(e => e.innerText)"
        return browser.execute_script(script, selector)

    scm.pl.report(judged, tmp_path / "report.html")
    browser.get((tmp_path / "report.html").as_uri())
    table, genes = scm.get.mds_de_df(judged, "c").query("selected").head(200), "#markers-4 td:first-child"
    assert browser.execute_script("return [...document.images].map(each => each.naturalWidth > 0)") == [True, True]
    assert shown(genes) == table["names"].head(10).tolist()

    find("#markers-4 > button").click()
    browser.execute_script("location.hash = 'markers-4'")
    find("#markers-4 th:nth-child(2) button").click()
    changes = [float(each) for each in shown("#markers-4 td:nth-child(2)")]
    np.testing.assert_allclose(changes, np.sort(table["logfoldchanges"]), atol=0.006)
    for _ in range(2):
        find("#markers-4 th:nth-child(2) button").click()
    assert shown(genes) == table["names"].tolist()

    find("#search").send_keys("G57")
    assert shown(genes) == ["g57"]
    assert set(shown("#markers td:first-child")) == {"g57"}
    assert "d" not in shown("#markers .name")

    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride", {"width": 375, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    )
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 375
    assert browser.get_log("browser") == []

    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    browser.refresh()
    assert not find("#finder").is_displayed()
    assert find("#markers-4 tbody tr:last-child").is_displayed()
