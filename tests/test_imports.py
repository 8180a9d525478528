"""The import rules of the test code. Those of the packages are in pyproject.toml, for import-linter."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [("tests", "benchmarks"), ("benchmarks", "tests"), ("testkit", "tests|benchmarks")],
)
def test_the_tests_and_the_benchmarks_share_code_only_through_the_testkit(folder, forbidden):
    imports = re.compile(rf"^\s*(from|import) ({forbidden})\b", re.MULTILINE)
    files = list((ROOT / folder).rglob("*.py"))
    assert files
    assert [file for file in files if imports.search(file.read_text(encoding="utf-8"))] == []
