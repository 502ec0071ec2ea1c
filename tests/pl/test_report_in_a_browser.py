"""A reader's tasks, tried in Chromium with the network off."""

import os
import re
import shutil
import time
import zipfile
from xml.etree import ElementTree

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import run, subtypes

import scmirror as scm

DESKTOP, PHONE = (1280, 800), (375, 700)
LONG = "Somatostatin-secreting delta cells of the pancreatic islet, St. Mary's cohort"
RENAMED = {"c": f"{LONG} 1", "lumped": f"{LONG} 2", "a": "=a <b id=x>δ</b>"}
both_screens = pytest.mark.parametrize("screen", [DESKTOP, PHONE], ids=["desktop", "phone"])


class Reader:
    def __init__(self, browser):
        self.browser, self.js = browser, browser.execute_script

    def open(self, path, screen=DESKTOP):
        metrics = {"width": screen[0], "height": screen[1], "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.browser.get(path.as_uri())
        wait_for(lambda: self.js("return document.body.classList.contains('scripted')"))

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def each(self, selector, expression):
        """Of the elements that are displayed, each of which is `e`."""
        shown = "[...document.querySelectorAll(arguments[0])].filter(e => e.checkVisibility())"
        return self.js(f"return {shown}.map(e => {expression})", selector)

    def texts(self, selector):
        return self.each(selector, "e.textContent.trim()")

    def go_to(self, selector):
        self.js("arguments[0].scrollIntoView({block: 'center'})", element := self.find(selector))
        return element

    def sees(self, selector):
        """Whether the element starts on the screen, with nothing over it."""
        at_start = "document.elementFromPoint(box.left + 3, box.top + box.height / 2)"
        return self.js(
            f"const box = arguments[0].getClientRects()[0]; return arguments[0].contains({at_start})",
            self.find(selector),
        )

    def search(self, text):
        self.find("#search").clear()
        self.find("#search").send_keys(text)

    def download(self, folder):
        self.browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(folder)})
        self.find("#download").click()
        return wait_for(lambda: next(filter(zipfile.is_zipfile, folder.glob("*.xlsx")), None))


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def read_sheet(path, number=1):
    """By the types that the file states for its cells."""

    def value(cell):
        assert cell.find("{*}f") is None, "a formula"
        text = "".join(cell.itertext())
        if cell.get("t") == "inlineStr":
            return re.sub("_x([0-9A-F]{4})_", lambda match: chr(int(match[1], 16)), text)
        return text == "1" if cell.get("t") == "b" else float(text)

    with zipfile.ZipFile(path) as archive:
        assert archive.testzip() is None
        parts = {name: ElementTree.fromstring(archive.read(name)) for name in archive.namelist()}
    rows = parts[f"xl/worksheets/sheet{number}.xml"].iterfind(".//{*}row")
    headings, *body = ({cell.get("r")[0]: value(cell) for cell in row} for row in rows)
    return pd.DataFrame(body).rename(columns=headings)


@pytest.fixture(scope="module")
def _browser():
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
        opened.set_network_conditions(offline=True, latency=0, throughput=0)
        yield opened


@pytest.fixture
def reader(_browser):
    yield Reader(_browser)
    assert _browser.get_log("browser") == []


@pytest.fixture(scope="module")
def result(commanded):
    with pytest.warns(UserWarning, match="not unique"):
        return ad.read_h5ad(commanded / "out.h5ad")


@pytest.fixture(scope="module")
def selected(result):
    return scm.get.mds_de_df(result).query("selected")


@pytest.fixture(scope="module")
def report(commanded):
    return commanded / "report.html"


@pytest.fixture(scope="module")
def renamed(commanded):
    """The same result with long names, gene symbols and programs, written from Python."""
    with pytest.warns(UserWarning, match="not unique"):
        adata = ad.read_h5ad(commanded / "out.h5ad")
    adata.obs["cluster"] = adata.obs["cluster"].cat.rename_categories(RENAMED)
    adata.var["symbol"] = [f"Sym{index}" for index in range(adata.n_vars)]
    scm.tl.find_programs(adata, n_splits=2)
    scm.pl.report(adata, commanded / "renamed.html", gene_symbols="symbol")
    return commanded / "renamed.html"


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    path = tmp_path_factory.mktemp("crowded") / "report.html"
    scm.pl.report(run(subtypes(15, 5, 1200)[:, :200].copy(), "type", n_splits=1), path)
    return path


def test_the_commands_report_opens_with_its_data_and_what_to_do(reader, report):
    reader.open(report)
    assert reader.texts(".facts dd")[:3] == ["islets.h5ad", "565", "400"]
    assert reader.texts("h2")[:4] == ["Types", "States", "What to merge", "What to split"]
    assert reader.texts("#merge li") == ["b1 + b2"]
    assert reader.texts("#split li") == ["lumped"]
    assert len(warnings := reader.texts("#warnings .caution")) >= 2
    assert f"{len(warnings)} warnings" in reader.find("header .caution").text
    reader.find("header .caution a").click()
    assert reader.sees("#warnings h2")


def test_python_stays_out_of_the_findings(reader, renamed):
    reader.open(renamed)
    assert not re.search(r"scm\.|adata|restrict_to", " ".join(reader.texts("header, section:not(#run, #warnings)")))
    assert "find_clusters(adata" in reader.find("#run").text
    assert reader.texts("#split li") == [f"{LONG} 2"]


def test_specific_markers_come_first(reader, report, selected):
    reader.open(report)
    reader.go_to("#markers-4 .folding button").click()
    own = selected.query("group == 'c'").set_index("names")
    shown = reader.each("#markers-4 td:first-child", "e.textContent")
    assert sorted(shown) == sorted(own.index)
    ranks = np.where(own["specific"], 0, np.where(own["scores"] > 0, 1, 2))
    assert pd.Series(ranks, own.index)[shown].tolist() == sorted(ranks)
    assert set(ranks) == {0, 1, 2}


def test_the_download_has_all_selected_genes_as_text(reader, report, selected, tmp_path):
    reader.open(report)
    path = reader.download(tmp_path)
    sheet = read_sheet(path)
    assert path.name == "islets_genes.xlsx"
    expected = selected.replace({"group": {"b1": "b1+b2", "b2": "b1+b2"}})
    assert set(map(tuple, sheet[["cluster", "gene"]].to_numpy())) == set(
        map(tuple, expected[["group", "names"]].to_numpy())
    )
    own = sheet.query("cluster == 'c'").set_index("gene").sort_index()
    assert {"Sept4", "=SUM(1,2)", "1e5", "007", "<i>&\x01_x0041_"} <= set(own.index)
    stored = selected.query("group == 'c'").set_index("names").sort_index()
    assert own["specific"].tolist() == stored["specific"].tolist()
    assert (own["direction"] == "higher").tolist() == (stored["scores"] > 0).tolist()
    figures = own[["log2_fold_change", "share_of_cells", "share_of_other_cells", "q_value"]]
    np.testing.assert_allclose(figures, stored[["logfoldchanges", "pct_group", "pct_reference", "qvalue"]], atol=0.0051)
    assert {"Data", "q_value", "Methods"} <= set(read_sheet(path, 2)["item"])
    with zipfile.ZipFile(path) as archive:
        book, first = (ElementTree.fromstring(archive.read(f"xl/{n}.xml")) for n in ("workbook", "worksheets/sheet1"))
    name = book.find(".//{*}definedName[@name='_xlnm._FilterDatabase'][@localSheetId='0']")
    title, filtered = book.find(".//{*}sheet").get("name"), first.find("{*}autoFilter").get("ref")
    assert name.text.replace("$", "") == f"'{title}'!{filtered}"


def test_the_download_has_new_names_ids_and_programs(reader, renamed, tmp_path):
    reader.open(renamed, PHONE)
    path = reader.download(tmp_path)
    sheet = read_sheet(path)
    assert set(sheet["cluster"]) == {*RENAMED.values(), "b1+b2"}
    assert set(sheet.query("gene == 'Sym41'")["gene_id"]) == {"Sept4"}
    assert list(read_sheet(path, 2)["program"].unique()) == reader.texts("#programs .name")


def test_rows_beyond_a_sheets_limit_go_on_in_the_next(reader, report):
    reader.open(report)
    sheets = reader.js("return withinLimit({name: 'A', headings: [], rows: [1, 2, 3]}, 2).map(s => [s.name, s.rows])")
    assert sheets == [["A", [1, 2]], ["A 2", [3]]]


@both_screens
def test_a_search_says_which_clusters_a_gene_marks(reader, report, selected, screen):
    reader.open(report, screen)
    reader.go_to("#markers-2 tbody")
    place = reader.js("return scrollY")
    reader.search("sst")
    assert reader.js("return scrollY") == place
    assert reader.texts("#found p")[0] == "Sst marks 1 cluster:"
    assert reader.texts("#found .hits a") == ["c"]
    assert reader.sees("#found .hits a")
    assert reader.texts("#found .similar button") == ["Sstr2", "Asst"]
    reader.find("#found .similar button").click()
    assert reader.texts("#found .hits a") == ["b1+b2"]

    # The last of a cluster's markers is far below the rows that are shown.
    reader.search(gene := selected.query("group == 'c' and scores > 0 and not specific")["names"].iloc[-1])
    reader.find("#found .hits a[href='#markers-4']").click()
    assert reader.texts("#markers-4 .hit td")[0] == gene
    assert reader.sees(".hit td")


def test_a_search_for_several_genes_a_candidate_and_an_unknown_name(reader, report):
    reader.open(report)
    reader.search(f"g210, {(candidate := reader.texts('#markers-5 td')[0])} nope")
    said = [
        "g210 marks 2 clusters:",
        f"{candidate} marks no cluster in this report.",
        "Nothing in this report is named “nope”.",
    ]
    assert reader.texts("#found p") == said
    assert sorted(reader.texts("#found .hits a")) == ["b1+b2", "c"]


@both_screens
def test_a_search_finds_clusters_by_name_and_genes_by_id(reader, renamed, screen):
    reader.open(renamed, screen)
    assert reader.js("return document.documentElement.scrollWidth") <= screen[0]
    reader.search("Sept4")
    assert reader.texts("#found p")[0] == "Sym41 marks 1 cluster:"
    reader.search("delta cells")
    assert reader.texts("#found a") == [f"{LONG} 1", f"{LONG} 2"]
    reader.search("<b id=x>")
    assert reader.texts("#found a") == [RENAMED["a"]]
    reader.search("b2\n")
    assert reader.texts("#markers-2 .name") == ["b1+b2"]
    assert reader.sees("#markers-2 .name")


@both_screens
def test_sorting_shows_and_covers_all_genes(reader, report, selected, screen):
    reader.open(report, screen)
    genes, heading = "#markers-4 td:first-child", "#markers-4 th:nth-child(3) button"
    first_order, changes = reader.texts(genes), np.sort(selected.query("group == 'c'")["logfoldchanges"])
    for arrow, expected in (("↓", changes[::-1]), ("↑", changes)):
        reader.go_to(heading).click()
        np.testing.assert_allclose(
            np.array(reader.texts("#markers-4 td:nth-child(3)"), float), expected[:10], atol=0.006
        )
        assert arrow in reader.each(heading, "getComputedStyle(e, '::after').content")[0]
    reader.find(heading).click()
    assert reader.texts(genes) == first_order

    reader.go_to("#verdicts th:nth-child(3) button").click()
    assert reader.texts("#verdicts td:nth-child(3)")[:3] == ["180", "140", "100"]


@both_screens
def test_show_fewer_keeps_the_readers_place(reader, report, screen):
    reader.open(report, screen)
    reader.go_to("#markers-4 .folding button").click()
    reader.go_to("#markers-4 tbody tr:nth-child(60)")
    fewer = "#markers-4 .folding button:last-child"
    assert reader.sees(fewer)
    reader.find(fewer).click()
    assert len(reader.texts("#markers-4 tbody tr")) == 10
    assert reader.sees("#markers-4 tbody tr:last-child td")
    assert reader.sees("#markers-4 .folding button")


@both_screens
def test_figures_of_75_clusters_can_be_read(reader, crowded, screen):
    reader.open(crowded, screen)
    assert reader.js("return document.documentElement.scrollWidth") <= screen[0]
    pixels = "parseFloat(getComputedStyle(e).fontSize) * Math.hypot(e.getScreenCTM().a, e.getScreenCTM().b)"
    for figure in ("#figure-1", "#figure-2"):
        assert sorted(map(int, reader.texts(f"{figure} a text"))) == list(range(75))
        assert min(reader.each(f"{figure} text", pixels)) >= 11

    def width():
        return reader.find("#figure-2 svg").rect["width"]

    full = width()
    reader.go_to("#figure-2 .zoom button:nth-child(1)").click()
    assert reader.each("#figure-2 .canvas", "e.scrollWidth")[0] + 1 >= width() > 1.2 * full
    reader.find("#figure-2 .zoom button:nth-child(3)").click()
    assert width() <= screen[0]


def test_names_on_the_umap_are_text_and_lead_to_their_genes(reader, renamed):
    reader.open(renamed)
    # The long names differ only at their ends.
    assert len(set(reader.texts("#figure-2 a text"))) == 6
    assert {*RENAMED.values()} <= set(reader.each("#figure-2 a", "e.querySelector('title').textContent"))
    assert reader.js("return find('cohort 2')")
    reader.go_to("#figure-2 a[href='#markers-4'] text").click()
    assert reader.sees("#markers-4 .name")
    assert reader.texts("#markers-4 .name") == [f"{LONG} 1"]


def test_without_javascript_the_first_genes_are_the_same(reader, report):
    reader.open(report)
    with_scripts = reader.texts("#markers-4 td")
    assert not reader.find(".unscripted").is_displayed()
    reader.browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        reader.browser.refresh()
        assert not reader.find("#finder").is_displayed()
        assert reader.find(".unscripted").is_displayed()
        assert reader.texts("#markers-4 td")[: len(with_scripts)] == with_scripts
    finally:
        reader.browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
