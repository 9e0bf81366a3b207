import subprocess
import sys

import nibabel
import numpy as np
import pandas as pd
import pytest
from selenium.webdriver import Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

import mmcdist

TAGS = [
    "<b>bold</b>",
    "</script><script>document.title='run'</script>",
    "<!--<script> {{ 1 }} &lt;",
]
GROUPS = ["<i>$\\ill", "well$</i>"]


def find(browser, selector):
    return browser.find_elements(By.CSS_SELECTOR, selector)


def text(browser, selector):
    (element,) = find(browser, selector)
    return element.text


def column(browser, title):
    """Read one column of the rows on show."""
    head, *rows = browser.execute_script(
        "return [...document.querySelectorAll('tr')].map(r => [...r.cells].map(c => c.innerText))"
    )
    return [row[[name.replace("\xa0", " ") for name in head].index(title)] for row in rows]


def sort_by(browser, title):
    next(button for button in find(browser, "th button") if button.text == title).click()


def search(browser, words):
    (box,) = find(browser, "#search")
    box.send_keys(Keys.BACKSPACE * len(box.get_property("value")) + words)


@pytest.fixture
def report(browser, tmp_path):
    """A function that writes a result's report and opens it."""

    def show(result):
        mmcdist.write_report(result, tmp_path / "report.html")
        browser.get((tmp_path / "report.html").as_uri())
        assert browser.get_log("browser") == []
        return browser

    return show


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A folder with a run and its report, both made by the command line."""
    folder = tmp_path_factory.mktemp("study")
    values = np.random.default_rng(1).normal(size=(60, 16)).round(3)
    values[:12, :8] += 4
    values[-1] = np.nan
    genes, samples = [*TAGS, *(f"Gene{i}" for i in range(57))], [f"s{i}" for i in range(16)]
    pd.DataFrame(values, genes, samples).to_csv(folder / "data.csv")
    sheet = pd.DataFrame({"sample": samples, "group": np.repeat(GROUPS, 8)})
    sheet.to_csv(folder / "sheet.csv", index=False)
    for command in [
        "run data.csv --samples sheet.csv --group group --seed 7 --checkpoint run.zarr --out t.csv",
        "report run.zarr --out report.html",
    ]:
        arguments = [sys.executable, "-m", "mmcdist", *command.split()]
        subprocess.run(arguments, cwd=folder, check=True, timeout=200)
    return folder


@pytest.fixture
def page(browser, study):
    browser.get((study / "report.html").as_uri())
    return browser


@pytest.fixture
def table(study):
    return pd.read_csv(study / "t.csv")


def test_the_page_is_whole_and_agrees_with_the_results_file(page, table):
    sizes = table["decision"].value_counts()
    expected = [sizes["rejected"], sizes["not_rejected"], 0, 1]
    assert [int(count.text) for count in find(page, "#counts b")] == expected
    assert "at least 99%" in text(page, "#promise")
    assert "Monte Carlo error only" in text(page, "#promise")
    assert "seed\n7" in text(page, "#settings")
    assert f"NumPy\n{np.__version__}" in text(page, "#versions")
    assert [image.get_property("naturalWidth") > 0 for image in find(page, "img")] == [True] * 3
    assert not find(page, "[src]:not([src^='data:']), [href]:not([href^='data:'])")
    assert not find(page, ".notice")
    assert page.get_log("browser") == []


def test_names_like_tags_stay_text(page):
    for name in TAGS:
        search(page, name)
        assert column(page, "Hypothesis") == [name]
        assert not find(page, "td *")
    assert " against ".join(GROUPS) in text(page, ".lead")
    assert " against ".join(GROUPS) in text(page, "#methods")
    assert not find(page, "i")
    assert page.title.endswith("mmcdist")


def test_search_and_filter(page, table):
    search(page, "gENE5")
    assert set(column(page, "Hypothesis")) == {"Gene5", *(f"Gene5{i}" for i in range(7))}
    Select(find(page, "#decision")[0]).select_by_visible_text("skipped")
    assert column(page, "Hypothesis") == ["Gene56"]
    assert column(page, "Note") == [table["skip_reason"].iloc[-1]]
    search(page, "absent")
    assert column(page, "Hypothesis") == []
    assert text(page, "#shown").startswith("No row")


def test_sorting_spans_the_pages_and_leaves_empty_cells_last(page, table):
    for ascending in (True, False):
        sort_by(page, "Effect")
        names = column(page, "Hypothesis")
        while (button := find(page, "#next")[0]).is_enabled():
            button.click()
            names += column(page, "Hypothesis")
        assert names == list(table.sort_values("effect", ascending=ascending)["hypothesis"])
    search(page, "Gene")
    sort_by(page, "Hypothesis")
    assert column(page, "Hypothesis") == [f"Gene{i}" for i in range(20)]


def test_cells_hold_the_results_numbers(page, table):
    rows = table.set_index("hypothesis").loc[column(page, "Hypothesis")]
    for title in ("Effect", "p estimate", "p lower", "p upper", "Adjusted lower", "Adjusted upper"):
        expected = rows[title.lower().replace(" ", "_")]
        np.testing.assert_allclose(np.array(column(page, title), float), expected, rtol=5e-4)


def test_the_page_fits_a_phone(page):
    phone = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": True}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    width = page.execute_script("return document.documentElement.scrollWidth")
    page.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert width == 360


def test_a_stopped_run_reports_its_undecided(report, stopped):
    page = report(stopped)
    times = stopped.effort_to_halve / stopped.samples.sum()
    assert f"more shuffles, {times:.2g} times the effort so far" in text(page, "#run")
    for words in [
        "3,051 hypotheses",
        "Benjamini–Hochberg procedure at a false discovery rate of 0.1",
        f"to {stopped.samples.max():,} shuffles",
        f"{stopped.rejected.size} were rejected",
        f"{stopped.undecided.size} remained undecided",
        "Scandinavian Journal of Statistics, 41(4), 1083–1101",
    ]:
        assert words in text(page, "#methods")
    assert "Beyond the published" not in text(page, "#methods")


def test_the_methods_name_the_shortcuts_that_were_used(report, golub):
    result = mmcdist.run(golub, procedure="bonferroni", seed=1)
    frame, methods = result.to_frame(), text(report(result), "#methods")
    assert "family-wise error rate of 0.05" in methods
    assert f"exact p-values for {sum(frame['method'] == 'exact')} hypothes" in methods
    assert f"tilted resamples for {sum(frame['tilted_samples'] > 0)} hypothes" in methods
    assert "undecided" not in methods


def test_a_long_table_is_capped_openly_and_keeps_the_undecided(report, crowd):
    page = report(crowd)
    assert "50,000 of the 120,000" in text(page, "#omission")
    assert f"all {crowd.undecided.size:,} undecided" in text(page, "#omission")
    assert not find(page, "#effects")
    names = page.execute_script("return JSON.parse(byId('columns').textContent)[0].values")
    kept = np.isin(np.arange(120_000), np.array(names, int))
    assert kept.sum() == 50_000
    assert kept[crowd.undecided].all()
    for rows in (crowd.rejected, crowd.not_rejected):
        p = crowd.p_estimate[rows]
        assert p[kept[rows]].max() <= p[~kept[rows]].min()


def test_a_running_analysis_is_called_interim(report, tmp_path):
    def look(status):
        if status.rounds == 3 and not seen:
            seen.append(mmcdist.load(tmp_path / "run.zarr"))

    seen, test = [], mmcdist.Bernoulli([0.05])
    often = {"checkpoint": tmp_path / "run.zarr", "checkpoint_interval": 0}
    mmcdist.run(test, seed=1, max_rounds=5, progress=look, **often)
    page = report(seen[0])
    assert "Interim" in text(page, "#interim")
    assert "At this interim point, 0 were rejected" in text(page, "#methods")


def test_conflicts_withdraw_the_guarantee(report):
    controller = mmcdist.Controller(1, alpha=0.5)
    for _ in range(25):
        batch = controller.ask()
        controller.tell(batch, [batch.size // 2])
    batch = controller.ask()
    with pytest.warns(mmcdist.RunWarning):
        controller.tell(batch, [batch.size])
    page = report(controller.result())
    assert "doesn't cover this run" in text(page, "#promise.alarm")
    assert "does not cover these results" in text(page, "#methods")
    assert "99%" not in text(page, "body")
    assert column(page, "Note") == ["conflict"]


def test_a_report_with_nothing_tested(report, all_skipped):
    page = report(all_skipped)
    assert text(page, "#methods").startswith("No hypothesis could be tested. We left out 4")
    assert column(page, "Decision") == ["skipped"] * 4


def test_a_brain_s_regions_keep_their_own_table(report):
    volumes = np.random.default_rng(0).normal(size=(8, 9, 7, 12))
    volumes[2:4, 2:4, 2:4] += 4
    images = mmcdist.read_images(nibabel.Nifti1Image(volumes, np.eye(4)))
    page = report(mmcdist.run(mmcdist.OneSample(images), procedure="max-t", seed=1))
    assert len(find(page, "thead + tbody tr")) > 8
    assert len(find(page, "#regions tr")) == 2
