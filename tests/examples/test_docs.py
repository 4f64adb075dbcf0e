import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from click.testing import CliRunner

import mbt_bayes as mbt
from mbt_bayes.cli.main import COMMANDS, main

ROOT = Path(__file__).parents[2]
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BESIDE = ("CONTRIBUTING.md", "case_studies/**/*.md", "models/*.md")
PAGES = [*MANUAL, *(page for pattern in BESIDE for page in sorted(ROOT.glob(pattern)))]


def blocks(page, languages):
    """The language and the code of each block, in order."""
    return re.findall(rf"^```({languages})\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(code):
    lines = code.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("mbt-bayes")]


def has_code(page):
    return any(kind == "python" or commands(code) for kind, code in blocks(page, "python|sh"))


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.mark.examples
@pytest.mark.filterwarnings("error::mbt_bayes.errors.ConvergenceWarning")
@pytest.mark.parametrize("page", list(filter(has_code, MANUAL)), ids=name_of)
def test_the_python_and_the_commands_on_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scenarios.toml").write_text("".join(code for _, code in blocks(page, "toml")))
    names = {}
    for language, code in blocks(page, "python|sh"):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            assert names["mbt"] is mbt
        else:
            for arguments in commands(code):
                result = CliRunner().invoke(main, arguments)
                assert result.exit_code == 0, (arguments, result.output)
    plt.close("all")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_between_pages_leads_somewhere():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text("utf-8")):
            path, _, anchor = link.partition("#")
            target = page.parent / (path or page.name)
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((name_of(page), link))
    assert not broken


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"^::: mbt_bayes\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(mbt.__all__)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_command_line_page_has_every_flag_of_a_command(name):
    page = (ROOT / "docs/command-line.md").read_text("utf-8")
    options = main.get_command(None, name).params
    flags = {flag for option in options for flag in option.opts if flag.startswith("--")}
    assert f"## `{name}`" in page
    assert not flags - set(re.findall(r"--[a-z-]+", page))


def test_the_citation_is_of_this_version():
    assert f"\nversion: {mbt.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
