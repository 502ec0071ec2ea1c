"""A reader's tasks, tried in Chromium with the network off."""

import os
import re
import shutil
import time
import zipfile
from pathlib import Path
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
T = "T <b id=x>&"
both_screens = pytest.mark.parametrize("screen", [DESKTOP, PHONE], ids=["desktop", "phone"])


class Reader:
    def __init__(self, browser):
        self.browser, self.js = browser, browser.execute_script

    def open(self, path, screen=DESKTOP):
        metrics = {"width": screen[0], "height": screen[1], "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.browser.get("about:blank")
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

    def follow(self, selector):
        """Clicks a link within the page, whose script acts a moment later."""
        self.js("window.hasMoved = false; addEventListener('hashchange', () => (window.hasMoved = true))")
        self.find(selector).click()
        wait_for(lambda: self.js("return window.hasMoved"))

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
def typed(_tissue, tmp_path_factory):
    path = tmp_path_factory.mktemp("typed") / "report.html"
    scm.pl.report(_tissue, path)
    return path


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    path = tmp_path_factory.mktemp("crowded") / "report.html"
    adata = subtypes(15, 5, 1200)[:, :200].copy()
    adata.obs["lineage"] = [f"L{int(each) // 5}" for each in adata.obs["type"]]
    scm.pl.report(run(adata, "type", types="lineage", n_splits=1), path)
    return path


def test_the_commands_report_opens_with_its_data_and_what_to_do(reader, report):
    reader.open(report)
    assert reader.texts(".facts dd")[:3] == ["islets.h5ad", "565", "400"]
    assert reader.texts("h2")[:4] == ["Types", "Set aside", "What to merge", "What to split"]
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


def test_a_table_has_the_results_order_and_names_its_specific_markers(reader, report, result, selected):
    reader.open(report)
    reader.go_to("#state-3 summary").click()
    reader.go_to("#markers-4 .folding button").click()
    assert reader.texts("#markers-4 td:first-child") == selected.query("group == 'c'")["names"].tolist()
    assert reader.texts("#state-3 summary b") == [
        name for name in scm.get.markers(result, 6)["c"] if name in scm.get.markers(result, specific=True)["c"]
    ]


def test_each_type_has_its_markers_and_then_its_states(reader, typed, tissue):
    reader.open(typed)
    of_types, of_states = (scm.get.markers(tissue, 10, level=level) for level in ("types", "states"))
    assert reader.texts(".type > h3 .name") == reader.texts("#types td:first-child") == [T, "=Myeloid", "B"]
    ids = dict(
        zip(reader.texts("#markers .name"), reader.each("#markers .name", "e.closest('section').id"), strict=True)
    )
    for name, states in ((T, ["t1", "t2", "t3"]), ("=Myeloid", ["m1", "m2"]), ("B", ["b"])):
        assert reader.texts(f"#{ids[name]} > article td:first-child") == of_types[name]
        assert reader.texts(f"#{ids[name]} .state .name") == states
        for state in states:
            assert reader.texts(f"#{ids[state]} > article td:first-child") == of_states.get(state, [])
    assert reader.texts(f"#{ids[T]}-states .markers") == [", ".join(of_states[each][:6]) for each in ("t1", "t2", "t3")]


def test_flagged_clusters_and_scraps_are_counted_apart(reader, typed):
    reader.open(typed)
    said = "6 clusters make 3 types and 6 states. Set aside: 1 cluster with a flag and 1 cluster with fewer than 10"
    assert reader.texts(".headline")[0].startswith(f"{said} cells and no type.")
    assert reader.texts("#aside li") == ["sums doublets (30 cells)", "scrap (4 cells)"]
    assert reader.texts("#markers > .state .name") == ["sums", "scrap"]


def test_each_cluster_names_its_relative_and_the_genes_between_them(reader, typed, tissue):
    reader.open(typed)
    sections = dict(zip(reader.texts(".state .name"), reader.each(".state", "e.id"), strict=True))
    closest = scm.get.mds_de_summary(tissue).set_index("group")["closest"].to_dict()
    assert {name: reader.texts(f"#{each} .relative a")[0] for name, each in sections.items()} == closest

    joins = scm.get.cluster_tree(tissue, n_genes=6)
    (join,) = (each for each in joins.itertuples() if {*each.left, *each.right} < {"t1", "t2", "t3"})
    markers = {join.left[0]: ", ".join(join.left_markers), join.right[0]: ", ".join(join.right_markers)}
    own = next(each for each in markers if closest[each] in markers)
    assert reader.texts(f"#{sections[own]} .relative i") == [markers[own], markers[closest[own]]]
    assert "selected" in reader.texts(f"#{sections[own]} .relative")[0]
    assert reader.texts(f"#{sections['m1']} .relative")[0].endswith("The table below compares the two.")
    assert reader.texts(f"#{sections['scrap']} .relative")[0].endswith("too few cells to compare their genes.")

    # No join has just these two as its sides.
    assert "Descriptive only" in reader.texts(f"#{sections['b']} .relative")[0]
    described = re.findall(r"(g\d+) \((\d+)% vs (\d+)%\)", reader.texts(f"#{sections['b']} .relative i")[0])
    assert described
    for gene, *shares in described:
        seen = [(tissue[tissue.obs["cluster"] == each, gene].X > 0).mean() for each in ("b", closest["b"])]
        np.testing.assert_allclose(np.array(shares, float) / 100, seen, atol=0.006)
        assert seen[0] > seen[1] + 0.2


def test_a_type_of_one_state_names_its_relative_once(reader, report):
    reader.open(report)
    relatives = reader.each(".type", "[...e.querySelectorAll('.relative a')].map(link => link.textContent)")
    assert all(0 < len(each) == len(set(each)) for each in relatives)


@pytest.mark.parametrize("page", ["report", "typed"])
def test_the_tree_and_the_tables_agree_on_the_top_markers(reader, page, request):
    reader.open(request.getfixturevalue(page))
    middle = "(e.getBoundingClientRect().top + e.getBoundingClientRect().bottom) / 2"
    texts = reader.each("#figure-1 text", f"[e.textContent, {middle}, e.getBoundingClientRect().left]")
    n_compared = 0
    for anchor, height in reader.each("#figure-1 a", f"[e.getAttribute('href'), {middle}]"):
        beside = max((each for each in texts if abs(each[1] - height) < 6), key=lambda each: each[2])[0]
        if ", " in beside:
            table = f"{anchor} > article" if "type" in anchor else f"{anchor} [id^=markers]"
            genes = reader.js(
                f"return [...document.querySelectorAll('{table} td:first-child')].map(e => e.textContent)"
            )
            assert beside.removeprefix("[doublets] ") == ", ".join(genes[:3]).replace("\x01", " ")
            n_compared += 1
    assert n_compared >= 4


def test_clusters_that_merge_into_a_type_have_its_top_markers(reader, report, result):
    reader.open(report)
    expected = scm.get.markers(result, 10, level="types")["b1+b2"]
    assert all(scm.get.markers(result, 3)[part] != expected[:3] for part in ("b1", "b2"))
    assert reader.texts("#figure-1 text").count(", ".join(expected[:3])) >= 2
    reader.go_to("#state-2 summary").click()
    assert reader.texts("#state-2 td:first-child") == reader.texts("#type-2-markers td:first-child") == expected


def test_each_type_of_75_clusters_is_one_named_band(reader, crowded):
    reader.open(crowded)
    span = "e.getBoundingClientRect().top, e.getBoundingClientRect().bottom"
    names = reader.each("#figure-1 a text", f"[e.textContent, {span}]")
    bands = reader.each("#figure-1 path[style*='fill: #ececec']", f"[{span}]")
    inside = [{name for name, top, bottom in names if low < (top + bottom) / 2 < high} for low, high in bands]
    for lineage in range(15):
        assert {f"L{lineage}", *map(str, range(5 * lineage, 5 * lineage + 5))} in inside


def test_both_runs_have_their_warnings_remarks_and_parameters(reader, typed):
    reader.open(typed)
    assert reader.texts("header .caution a") == ["1 warning and 1 remark"]
    remark, warning = reader.texts("#warnings p")
    assert re.match("Remark: .* left out", remark)
    assert re.match("Warning: .*adjusts for nothing", warning)
    assert [each for each in reader.texts("#run dl div") if each.startswith("fdr")] == ["fdr0.05", "fdr0.07"]


def test_undecided_clusters_have_one_name(reader, crowded):
    reader.open(crowded)
    text = reader.js("return document.querySelector('header').textContent + document.querySelector('main').textContent")
    assert "Undecided: " in text
    assert "unconfirmed" not in text.lower()


def test_types_and_states_are_in_the_search_and_the_download(reader, typed, tissue, tmp_path):
    reader.open(typed)
    reader.search("g5")
    assert reader.texts("#found p")[0] == "g5 marks 1 type:"
    assert reader.texts("#found .hits a")[0] == T
    reader.search("g180")
    assert "g180 marks 1 state within a type:" in reader.texts("#found p")
    reader.search("=myeloid\n")
    assert reader.sees(f"{reader.js('return location.hash')}.type .name")

    path = reader.download(tmp_path)
    for number, level in ((2, "types"), (3, "states")):
        stored = scm.get.mds_de_df(tissue, level=level).query("selected and group != 'D'")
        sheet = read_sheet(path, number)
        assert sorted(sheet[[level[:-1], "gene", "specific"]].to_numpy().tolist()) == sorted(
            stored[["group", "names", "specific"]].to_numpy().tolist()
        )
    assert set(sheet["type"]) == {T, "=Myeloid"}
    assert set(read_sheet(path).query("flag == 'doublets'")["cluster"]) == {"sums"}


def test_a_search_tells_absent_untested_and_unselected_genes_apart(reader, typed):
    reader.open(typed)
    # The last is part of many genes' names.
    for gene, said in (
        ("g398", "g398 was tested, and is not selected anywhere in the run."),
        ("g399", "g399 is in the data, but was left out of the run."),
        ("g", "The data have no gene named “g”."),
    ):
        reader.search(gene)
        assert reader.texts("#found p")[0] == said


@both_screens
def test_back_returns_to_the_readers_place(reader, typed, screen):
    reader.open(typed, screen)
    reader.go_to("#methods h2")
    # The gene is far down a table above, which has to unfold.
    reader.search("g5")
    reader.find("#found summary").click()
    reader.follow("#found details a")
    assert reader.sees(".hit td")
    assert reader.each(".hit", "e.rowIndex")[0] > 30
    reader.follow("#finder > a")
    for place in (".hit td", "#methods h2"):
        reader.browser.back()
        wait_for(lambda place=place: reader.sees(place))
    reader.browser.forward()
    wait_for(lambda: reader.sees(".hit td"))


@pytest.mark.parametrize("screen", [PHONE, (700, 260)], ids=["upright", "sideways"])
def test_nothing_covers_the_place_that_a_link_leads_to(reader, renamed, screen):
    reader.open(renamed, screen)
    reader.search("Sym210")
    for address in reader.each("#found .hits a", "e.hash"):
        reader.js("location.hash = arguments[0]", address)
        wait_for(lambda address=address: reader.texts(f"{address.partition(':')[0]} .hit"))
        reader.find("#search").send_keys("\ue00c")  # Escape closes the answer.
        assert reader.sees(".hit td")
    covered = """
        const bar = document.getElementById("finder").getBoundingClientRect().bottom;
        const targets = [...document.links].map((link) => document.getElementById(link.hash.slice(1))).filter(Boolean);
        const isCovered = (each) => (each.scrollIntoView(), each.getBoundingClientRect().top < bar);
        return targets.filter(isCovered).map((each) => each.id);
    """
    assert reader.js(covered) == []


def test_a_phone_cuts_off_no_name(reader, renamed):
    reader.open(renamed, PHONE)
    reader.js("document.querySelectorAll('.wide').forEach((each) => (each.scrollLeft = 1000))")
    assert max(reader.each(".wide", "e.scrollLeft")) > 0
    names = ".name, .names li, .relative a, td:first-child, #figure-1 a"
    room = "(e.closest('.canvas') ?? document.body).getBoundingClientRect()"
    edges = f"[e.getBoundingClientRect().left - {room}.left, {room}.right - e.getBoundingClientRect().right]"
    assert np.min(reader.each(names, edges)) >= 0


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
    assert {"Data", "q_value", "Methods"} <= set(read_sheet(path, 3)["item"])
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
    assert list(read_sheet(path, 3)["program"].unique()) == reader.texts("#programs .name")


def test_rows_beyond_a_sheets_limit_go_on_in_the_next(reader, report):
    reader.open(report)
    sheets = reader.js("return withinLimit({name: 'A', headings: [], rows: [1, 2, 3]}, 2).map(s => [s.name, s.rows])")
    assert sheets == [["A", [1, 2]], ["A 2", [3]]]


@both_screens
def test_a_search_says_which_clusters_a_gene_marks(reader, report, selected, screen):
    reader.open(report, screen)
    reader.go_to("#type-2-markers tbody")
    place = reader.js("return scrollY")
    reader.search("sst")
    assert reader.js("return scrollY") == place
    assert reader.texts("#found .gene p") == ["Sst marks 1 type:", "Sst marks 1 cluster:"]
    assert reader.texts("#found .hits a") == ["c", "c"]
    assert reader.sees("#found .hits a")
    assert reader.texts("#found .similar button") == ["Sstr2", "Asst"]
    reader.find("#found .similar button").click()
    assert reader.texts("#found .hits a") == ["b1+b2", "b1+b2"]

    # The last of a cluster's markers is far below the rows that are shown.
    reader.search(gene := selected.query("group == 'c' and scores > 0 and not specific")["names"].iloc[-1])
    reader.follow("#found .hits a[href^='#markers-4:']")
    assert reader.texts("#markers-4 .hit td")[0] == gene
    assert reader.sees(".hit td")


def test_a_search_for_several_genes_a_candidate_and_an_unknown_name(reader, report):
    reader.open(report)
    reader.search(f"g210, {(candidate := reader.texts('#markers-5 td')[0])} nope")
    said = [
        "g210 marks 2 types:",
        "g210 marks 2 clusters:",
        f"{candidate} was tested, and is not selected anywhere in the run.",
        "The data have no gene named “nope”.",
    ]
    assert reader.texts("#found p") == said
    assert set(reader.texts("#found .hits a")) == {"b1+b2", "c"}


@both_screens
def test_a_search_finds_clusters_by_name_and_genes_by_id(reader, renamed, screen):
    reader.open(renamed, screen)
    assert reader.js("return document.documentElement.scrollWidth") <= screen[0]
    reader.search("Sept4")
    assert reader.texts("#found p")[0] == "Sym41 marks 1 type:"
    reader.search("delta cells")
    assert set(reader.texts("#found a")) == {f"{LONG} 1", f"{LONG} 2"}
    reader.search("<b id=x>")
    assert set(reader.texts("#found a")) == {RENAMED["a"]}
    reader.search("b2\n")
    assert reader.texts("#state-2 .name") == ["b1+b2"]
    assert reader.sees("#state-2 .name")


@both_screens
def test_sorting_shows_and_covers_all_genes(reader, report, selected, screen):
    reader.open(report, screen)
    genes, heading = "#type-3-markers td:first-child", "#type-3-markers th:nth-child(3) button"
    first_order, changes = reader.texts(genes), np.sort(selected.query("group == 'c'")["logfoldchanges"])
    for arrow, expected in (("↓", changes[::-1]), ("↑", changes)):
        reader.go_to(heading).click()
        np.testing.assert_allclose(
            np.array(reader.texts("#type-3-markers td:nth-child(3)"), float), expected[:10], atol=0.006
        )
        assert arrow in reader.each(heading, "getComputedStyle(e, '::after').content")[0]
    reader.find(heading).click()
    assert reader.texts(genes) == first_order

    reader.go_to("#verdicts th:nth-child(3) button").click()
    assert reader.texts("#verdicts td:nth-child(3)")[:3] == ["180", "140", "100"]


@both_screens
def test_show_fewer_keeps_the_readers_place(reader, report, screen):
    reader.open(report, screen)
    reader.go_to("#type-3-markers .folding button").click()
    reader.go_to("#type-3-markers tbody tr:nth-child(60)")
    fewer = "#type-3-markers .folding button:last-of-type"
    assert reader.sees(fewer)
    reader.find(fewer).click()
    assert len(reader.texts("#type-3-markers tbody tr")) == 10
    assert reader.sees("#type-3-markers tbody tr:last-child td")
    assert reader.sees("#type-3-markers .folding button")


@both_screens
def test_figures_of_75_clusters_can_be_read(reader, crowded, screen):
    reader.open(crowded, screen)
    assert reader.js("return document.documentElement.scrollWidth") <= screen[0]
    pixels = "parseFloat(getComputedStyle(e).fontSize) * Math.hypot(e.getScreenCTM().a, e.getScreenCTM().b)"
    for figure in ("#figure-1", "#figure-2"):
        assert sorted(map(int, reader.texts(f"{figure} a[href^='#state'] text"))) == list(range(75))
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
    reader.go_to("#figure-2 a[href='#state-3'] text").click()
    assert reader.sees("#state-3 .name")
    assert reader.texts("#state-3 .name") == [f"{LONG} 1"]


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_results_of_earlier_formats_can_be_searched_and_downloaded(reader, version, tmp_path):
    adata = ad.read_h5ad(Path(__file__).parents[1] / "data" / f"format_{version}" / "anndata_0.12.h5ad")
    key = "groupby" if version < 4 else "mds_de"
    scm.pl.report(adata, tmp_path / "report.html", key=key)
    gene = scm.get.mds_de_df(adata, key=key).query("selected and scores > 0")["names"].iloc[0]
    reader.open(tmp_path / "report.html")
    reader.search(gene)
    reader.follow("#found .hits a")
    assert reader.texts(".hit td")[0] == gene
    assert reader.sees(".hit td")
    assert gene in set(read_sheet(reader.download(tmp_path))["gene"])


def test_without_javascript_the_first_genes_are_the_same(reader, report):
    reader.open(report)
    with_scripts = reader.texts("#type-3-markers td")
    assert not reader.find(".unscripted").is_displayed()
    reader.browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        reader.browser.refresh()
        assert not reader.find("#finder").is_displayed()
        assert reader.find(".unscripted").is_displayed()
        assert reader.texts("#type-3-markers td")[: len(with_scripts)] == with_scripts
    finally:
        reader.browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
