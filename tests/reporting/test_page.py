"""The page itself: from Python, from the command line, and in a real browser."""

import html
import re
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from playwright.sync_api import sync_playwright

import mbt_bayes as mbt
from mbt_bayes.cli.main import main

SAVED = Path(__file__).parents[1] / "bayes" / "saved" / "format1_lives_pymc5.nc"
FILE_NAME = "<img src=x onerror=alert(1)> $x^$ {{ 7 }}"
ID = "<script>alert(2)</script>"
SCENARIO = '</h3><iframe src="x"></iframe> $\\oops$ ' + "W" * 150


def run(*arguments):
    return CliRunner().invoke(main, ["report", *map(str, arguments)])


@pytest.fixture(scope="module")
def hostile_page(tmp_path_factory):
    """The whole command, on names that would be markup if they were not escaped."""
    folder = tmp_path_factory.mktemp("report")
    frame = mbt.example("seasonal").to_frame().rename(columns={"offspring": "daughters"})
    rows = frame[["id", "age", "daughters", "fate"]].to_csv(index=False)
    data, scenarios = folder / f"{FILE_NAME}.csv", folder / "plans.toml"
    data.write_text(f"{rows}{ID},0,0,died\n{ID},1,0,alive\n")  # a fault, so that she is named
    plan = "founders = { 1 = 10 }\nhorizon = 20\n"
    scenarios.write_text(f"[scenarios.'{SCENARIO}']\n{plan}[scenarios.other]\n{plan}ceiling = 40")
    flags = ["--life-cycle", "birth-pulse", "--skip-faulty", "--scenarios", scenarios]
    result = run(data, *flags, "--seed", 1, "--out", folder / "out")
    assert result.exit_code == 0, result.output
    assert sorted(path.name for path in (folder / "out").iterdir()) == ["fit.nc", "report.html"]
    return folder / "out" / "report.html"


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("put Chromium on the PATH, to test the report in a browser")
    with sync_playwright() as playwright:
        opened = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-gpu", "--disable-quic"]
        )
        yield opened
        opened.close()


@pytest.fixture
def tab(browser):
    """With the page's own policy set aside, so that it cannot hide a failure to escape."""
    context = browser.new_context(offline=True, bypass_csp=True)
    yield context.new_page()
    context.close()


@pytest.mark.parametrize(("width", "medium"), [(375, "screen"), (1200, "screen"), (688, "print")])
def test_nothing_is_wider_than_a_phone_a_desk_or_a_sheet_of_a4(tab, hostile_page, width, medium):
    tab.set_viewport_size({"width": width, "height": 800})
    tab.emulate_media(media=medium)
    tab.goto(hostile_page.as_uri())
    assert tab.evaluate("document.documentElement.scrollWidth") <= width
    pictures = tab.evaluate("[...document.images].map(i => [i.naturalWidth, i.clientWidth])")
    assert len(pictures) > 10 and all(drawn and shown > 200 for drawn, shown in pictures)


@pytest.mark.parametrize(("width", "height"), [(375, 667), (1200, 600)])
def test_the_first_screen_holds_all_three_verdicts(tab, hostile_page, width, height):
    tab.set_viewport_size({"width": width, "height": height})
    tab.goto(hostile_page.as_uri())
    boxes = [part.bounding_box() for part in tab.locator(".trust, .verdict").all()]
    assert len(boxes) == 4 and all(box["y"] + box["height"] <= height for box in boxes)


def test_the_page_asks_for_nothing_and_links_only_to_itself(tab, hostile_page):
    asked = []
    tab.on("request", lambda request: asked.append(request.url))
    tab.goto(hostile_page.as_uri())
    assert len([url for url in asked if not url.startswith("data:")]) == 1
    links = tab.evaluate("[...document.links].map(link => link.getAttribute('href'))")
    assert links and all(link[0] == "#" and tab.locator(link).count() == 1 for link in links)


def test_ids_and_the_names_of_files_and_scenarios_stay_text(tab, hostile_page):
    tab.goto(hostile_page.as_uri())
    assert tab.locator("script, iframe, [onerror]").count() == 0
    assert tab.title() == tab.inner_text("h1") == FILE_NAME
    assert ID in tab.inner_text("#data")
    assert SCENARIO in tab.locator("#scenarios h3").all_inner_texts()


def test_the_command_on_the_page_is_the_one_that_was_given(hostile_page):
    command = html.unescape(re.search("<pre>(.*?)</pre>", hostile_page.read_text("utf-8"))[1])
    folder = hostile_page.parents[1]
    assert shlex.split(command) == [
        "mbt-bayes", "report", str(folder / f"{FILE_NAME}.csv"), "--skip-faulty",
        "--life-cycle", "birth-pulse", "--scenarios", str(folder / "plans.toml"),
        "--out", str(folder / "out"), "--seed", "1",
    ]  # fmt: skip


@pytest.mark.filterwarnings("ignore::mbt_bayes.errors.ConvergenceWarning")
def test_a_fit_saved_by_the_release_gives_the_same_page_twice_and_is_kept_whole(tmp_path):
    saved = shutil.copy(SAVED, tmp_path / "fit.nc")
    pages = []
    for _ in range(2):
        result = run(saved, "--out", tmp_path)
        assert result.exit_code == (0 if mbt.load(SAVED).converged else 3), result.output
        pages.append((tmp_path / "report.html").read_text("utf-8"))
    assert pages[0] == pages[1] and "It is the model of the paper" in pages[0]
    assert saved.read_bytes() == SAVED.read_bytes()


def test_with_no_options_the_life_cycle_is_chosen(tmp_path, monkeypatch):
    asked = []

    def refuse(data, life_cycle, **_):
        asked.append(life_cycle)
        raise mbt.FitError("stopped here")

    monkeypatch.setattr(mbt, "fit", refuse)
    monkeypatch.setattr("mbt_bayes.reporting.report.fit_posterior", refuse)
    for flags in ([], ["--life-cycle", "birth-flow"], ["--phases", 3]):
        assert run("seasonal", *flags, "--out", tmp_path).exit_code == 2
    with pytest.raises(mbt.FitError):
        mbt.report(mbt.example("seasonal"), tmp_path / "report.html")
    assert asked == ["auto", mbt.BirthFlow(), mbt.BirthFlow(3), "auto"]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([SAVED, "--daughter-share", 0.5], "does not take --daughter-share"),
        ([SAVED, "more.csv"], "does not take more.csv"),
        (["absent.nc"], "no file absent.nc"),
        (["seasonal", "--risk", 5], "between 0 and 1"),
        (["seasonal", "--horizon", -1], "horizon must be"),
        (["seasonal", "--scenarios", __file__], "not a TOML file"),
    ],
)
def test_a_bad_command_is_refused_before_anything_is_fitted(tmp_path, arguments, cause):
    result = run(*arguments, "--out", tmp_path / "out")
    assert result.exit_code == 2 and cause in result.output
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((mbt.example_tree("example1"),), "needs a posterior"),
        ((mbt.example("marmot"), "fit.nc"), "must name an .html file"),
        ((mbt.example("marmot"), "a.html", [mbt.Scenario({1: 5})]), "map names to scenarios"),
        ((mbt.example("marmot"), "a.html", {"empty": mbt.Scenario()}), "'empty'.*no females"),
    ],
)
def test_a_bad_call_is_refused_by_name(arguments, cause):
    with pytest.raises(mbt.DataError, match=cause):
        mbt.report(*arguments)
