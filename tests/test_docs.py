"""The manual is run and checked like code."""

import importlib
import re
import shlex
from pathlib import Path

import pytest

from feederbook_client.root import run
from tests.release.taught import MODULES

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


def test_links_lead_to_files():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_links_lead_to_headings():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
        return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}

    links = [
        (page.parent / file if file else page, anchor)
        for page in PAGES
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", page.read_text())
    ]
    assert links
    assert [(page.name, anchor) for page, anchor in links if anchor not in anchors(page)] == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [
        page.name for page in ROOT.glob("docs/**/*.md") if f"({page.relative_to(ROOT)})" not in readme
    ] == []


def test_every_public_name_is_listed():
    listed = "".join(page.read_text() for page in PAGES)
    missing = []
    for path in ROOT.glob("*/feederbook_*/**/__init__.py"):
        package = importlib.import_module(".".join(path.relative_to(ROOT).parts[1:-1]))
        names = getattr(package, "__all__", ())
        missing += [f"{package.__name__}.{name}" for name in names if not re.search(rf"`{name}\b", listed)]
    assert missing == []


def test_the_api_page_lists_all_that_the_release_taught():
    page = (ROOT / "docs/reference/api.md").read_text()
    taught = [*MODULES, *(name for names in MODULES.values() for name in names or ())]
    assert [name for name in taught if f"`{name}`" not in page] == []


def test_the_source_paths_that_pages_name_exist():
    # `oracle/` is also the default state directory, so a path in a package counts from its source folder.
    folders = r"\w+/feederbook_\w+|contracts/src|tests|testkit|benchmarks|examples|docs|\.ci"
    paths = [
        (page.name, path)
        for page in PAGES
        for path in re.findall(rf"(?<![\w/.-])((?:{folders})/[\w/.-]*[\w/])", page.read_text())
    ]
    assert len(paths) > 50
    assert [(name, path) for name, path in paths if not (ROOT / path).exists()] == []


def test_the_pages_that_the_sources_name_exist():
    files = [
        *ROOT.glob("*/feederbook_*/**/*.*"),
        *ROOT.glob("benchmarks/**/*.py"),
        *ROOT.glob("examples/*.*"),
    ]
    texts = [
        file.read_text("utf-8") for file in files if file.suffix in {".py", ".toml", ".html", ".service"}
    ]
    pages = {page for text in texts for page in re.findall(r"\bdocs/[\w/-]+\.md", text)}
    assert pages
    assert [page for page in pages if not (ROOT / page).exists()] == []


def test_the_api_example_runs(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(blocks("docs/reference/api.md", "python")[0], {})
    assert "phase a" in capsys.readouterr().out


@pytest.mark.parametrize("page", ["docs/reference/mechanisms.md", "docs/reference/devices.md"])
def test_the_python_examples_run(monkeypatch, page):
    monkeypatch.chdir(ROOT)
    examples = blocks(page, "python")
    assert examples
    for example in examples:
        exec(example, {})


@pytest.mark.parametrize("page", ["README.md", "docs/guides/clear.md"])
def test_the_clear_commands_run(monkeypatch, page):
    monkeypatch.chdir(ROOT)
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("feederbook clear")]
    assert commands
    assert [run(command) for command in commands] == [0] * len(commands)


def test_the_readmes_headline_figures_are_those_of_the_performance_page():
    def figures(text):
        rows = "\n".join(line for line in text.splitlines() if line.startswith("|"))
        return set(re.findall(r"\d[\d,.]*(?:× faster| ms| s\b)|\d+,\d{3}", rows))

    section = (ROOT / "README.md").read_text().split("## Figures")[1].split("\n## ")[0]
    assert len(figures(section)) > 5
    assert figures(section) <= figures((ROOT / "docs/performance.md").read_text())
