import json

import pytest

from feederbook_deploy import compile as compiler

needs_compiler = pytest.mark.skipif(
    not (compiler.ROOT / "node_modules" / "solc").is_dir(), reason="solc is absent: run npm ci"
)


@pytest.mark.slow
@needs_compiler
def test_the_shipped_artifacts_equal_the_compiled_sources(capsys):
    assert compiler.main(["--check"]) == 0, capsys.readouterr().err
    assert sorted(path.stem for path in compiler.ARTIFACTS.iterdir()) == ["Market", "TestToken"]


@needs_compiler
def test_the_compiler_sees_no_path_of_this_machine():
    assert all(
        name.startswith(("@openzeppelin/", "contracts/")) for name in compiler.standard_input()["sources"]
    )


def test_a_stale_artifact_fails_the_check_and_is_left_alone(monkeypatch, capsys):
    shipped = (compiler.ARTIFACTS / "Market.json").read_text()
    changed = json.loads(shipped) | {"bytecode": "0x00"}
    monkeypatch.setattr(compiler, "compile_contracts", lambda solc: {"Market": changed})
    assert compiler.main(["--check"]) == 1
    assert "Market.json is not what the sources compile to" in capsys.readouterr().err
    assert (compiler.ARTIFACTS / "Market.json").read_text() == shipped


def test_the_market_fits_the_limit_on_code():
    assert json.loads((compiler.ARTIFACTS / "Market.json").read_text())["runtime_bytes"] <= 24_576


def test_a_missing_compiler_is_bad_input(tmp_path, capsys):
    assert compiler.main(["--solc", str(tmp_path / "solc")]) == 2
    assert "is not a file" in capsys.readouterr().err
