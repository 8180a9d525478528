import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

from feederbook_client.root import run
from tests.client.sample_commands import CATALOGUE

SAMPLE = (
    "import sys; from feederbook_client.root import run; "
    "from tests.client.sample_commands import CATALOGUE; sys.exit(run(sys.argv[1:], CATALOGUE))"
)


def start(script, *args):
    return subprocess.Popen(
        [sys.executable, "-c", script, *args],
        cwd=Path(__file__).parents[2],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


@pytest.mark.parametrize("args", [[], ["--help"], ["-h"]])
def test_help_lists_commands_without_importing_them(capsys, args):
    assert run(args, CATALOGUE) == 0
    out = capsys.readouterr().out
    assert "Take a long time." in out
    assert "Studies" in out


def test_the_installed_catalogues_import_nothing_heavy():
    script = "import sys; from feederbook_client.root import run; run(['--help']); print(*sys.modules)"
    out, err = start(script).communicate()
    assert "feederbook_client.root" in out.split()
    assert not {"cvxpy", "numpy", "openpyxl", "pandapower", "pandas", "web3"} & set(out.split())
    assert err == ""


def test_version_is_the_distributions(capsys):
    assert run(["--version"], CATALOGUE) == 0
    assert capsys.readouterr().out == f"feederbook {metadata.version('feederbook')}\n"


def test_a_group_of_one_command_stays_a_group(capsys):
    assert run(["wallet", "show", "--name", "spare"], CATALOGUE) == 0
    assert capsys.readouterr().out == "wallet spare\n"


@pytest.mark.parametrize(("kind", "status"), [("input", 2), ("work", 1)])
def test_a_failure_is_one_sentence_and_a_status(capsys, kind, status):
    assert run(["fail", kind], CATALOGUE) == status
    assert capsys.readouterr() == ("", "orders.csv, row 2: [/bold] is wrong.\n")


def test_ctrl_c_ends_quietly(capsys):
    assert run(["fail", "interrupt"], CATALOGUE) == 130
    assert capsys.readouterr() == ("", "")


def test_a_mistyped_command_gets_a_suggestion(capsys):
    assert run(["walet"], CATALOGUE) == 2
    assert "Did you mean 'wallet'?" in capsys.readouterr().err


def test_a_closed_pipe_ends_quietly():
    with start(SAMPLE, "flood") as process:
        assert process.stdout.readline() == "a line\n"
        process.stdout.close()
        assert process.stderr.read() == ""


def test_a_traceback_shows_no_local_values():
    _, err = start(SAMPLE, "crash").communicate()
    assert "RuntimeError" in err
    assert "private-" not in err
