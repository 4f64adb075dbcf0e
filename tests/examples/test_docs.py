import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from click.testing import CliRunner

import mbt_bayes as mbt
from mbt_bayes.cli.main import main

ROOT = Path(__file__).parents[2]
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BESIDE = ("CONTRIBUTING.md", "case_studies/**/*.md", "models/*.md")
PAGES = [*MANUAL, *(page for pattern in BESIDE for page in sorted(ROOT.glob(pattern)))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("mbt-bayes")]


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.mark.examples
@pytest.mark.filterwarnings("error::mbt_bayes.errors.ConvergenceWarning")
@pytest.mark.parametrize("page", [page for page in MANUAL if blocks(page, "python")], ids=name_of)
def test_the_python_on_a_page_runs_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), names)
    plt.close("all")
    assert names["mbt"] is mbt


@pytest.mark.examples
@pytest.mark.parametrize("page", [page for page in MANUAL if commands(page)], ids=name_of)
def test_the_commands_on_a_page_succeed(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scenarios.toml").write_text("".join(blocks(page, "toml")))
    for arguments in commands(page):
        result = CliRunner().invoke(main, arguments)
        assert result.exit_code == 0, (arguments, result.output)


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
