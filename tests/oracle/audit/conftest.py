import json

import pytest

from feederbook_client import root
from feederbook_oracle.audit import command
from testkit.oracle_world import load_grid
from tests.oracle.service.conftest import _chain, world  # noqa: F401


@pytest.fixture
def run(world, capsys, monkeypatch):  # noqa: F811
    """`feederbook audit` in the world's market: its exit code, output and errors."""
    monkeypatch.setattr(command, "load_grid", load_grid)

    def run(*arguments):
        capsys.readouterr()
        code = root.run(["audit", *map(str, arguments), "--config", str(world.path)])
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def audit(run):
    """The checks by outcome, each with its detail. The exit code must say whether any failed."""

    def audit(*arguments):
        code, out, err = run(*arguments, "--json")
        assert out, err
        found = {"passed": {}, "failed": {}, "not_run": {}}
        for check in json.loads(out)["checks"]:
            found[check["outcome"]][check["name"]] = check["detail"]
        assert code == bool(found["failed"])
        return found

    return audit
