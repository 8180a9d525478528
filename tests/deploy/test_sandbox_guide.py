"""docs/guides/households.md, run line by line against a sandbox in a process of its own."""

import csv
import json
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from urllib.request import urlopen

import pytest

from feederbook_client.root import run

GUIDE = (Path(__file__).resolve().parents[2] / "docs/guides/households.md").read_text()
FEEDERBOOK = str(Path(sys.executable).with_name("feederbook"))


def lines_of(text):
    blocks = re.findall(r"```sh\n(.*?)```", text, re.S)
    return [line.strip() for block in blocks for line in block.strip().splitlines()]


@contextmanager
def started(*args):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([FEEDERBOOK, *args], **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


class Reader:
    """Types the page's lines, and holds each comment's figures against the market, to its decimals."""

    def __init__(self, capsys, monkeypatch):
        self.capsys, self.monkeypatch = capsys, monkeypatch
        self.checked = 0

    def type(self, *args):
        status = run([str(arg) for arg in args])
        printed = self.capsys.readouterr()
        assert status == 0, f"{args}: {printed.err}"
        return printed.out

    def json(self, *args):
        return json.loads(self.type(*args, "--json"), parse_float=Decimal)

    def follow(self, lines):
        printed = ""
        for line in lines:
            (program, *args), comment = shlex.split(line, comments=True), line.partition("# ")[2]
            if program == "export":
                self.monkeypatch.setenv(*args[0].split("="))
                continue
            assert program == "feederbook"
            if args == ["why", "ORDER"]:
                assert "raised the voltage at bus" in self.type(
                    "why", re.findall(r"\d{5,}-\d+-\d+", printed)[-1]
                )
                continue
            printed = self.type(*args)
            if found := re.fullmatch(r"free (\S+), locked (\S+)", comment):
                balance = self.json("balance", *(args[-2:] if "--wallet" in args else ()))
                self.check(line, [balance["free"], balance["locked"]], found.groups())
            elif found := re.fullmatch(r"(\w+) (\S+) kWh", comment):
                self.check(line, re.findall(rf"{found[1]} +\d+ +([\d.]+)", printed), [found[2]])
            elif comment == "cut by v_max":
                assert re.search(r"settled +1 +(?!0\.000)[\d.]+ +[\d.]+ +v_max", printed)
                self.checked += 1
            elif comment:
                assert comment in " ".join(printed.split())
                self.checked += 1

    def check(self, line, actual, stated):
        stated = [Decimal(figure) for figure in stated]
        assert [Decimal(a).quantize(s) for a, s in zip(actual, stated, strict=True)] == stated, line
        self.checked += 1


@pytest.mark.slow
def test_the_households_guide(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    trying, joining = GUIDE.split("## Join a real market")
    start, *lines = lines_of(trying)
    Path("evening.csv").write_text(re.search(r"```csv\n(.*?)```", trying, re.S)[1])
    # The guide's "tomorrow" must be neither a day on which the clocks change, nor turn into today.
    # Noon is also when the network has the least room.
    monkeypatch.setenv("TZ", f"Etc/GMT{time.gmtime().tm_hour - 12:+d}")
    reader, config = Reader(capsys, monkeypatch), tmp_path / "sandbox/market.toml"

    with started(*shlex.split(start)[1:]) as sandbox:
        welcome = []
        while "Ctrl-C" not in (line := sandbox.stdout.readline()):
            assert line, sandbox.stderr.read()
            welcome.append(line.rstrip())
        (dashboard,) = re.findall(r"in a browser: (http://127\.0\.0\.1:\d+)", "\n".join(welcome))
        with urlopen(f"{dashboard}/v1/status") as answer:
            assert json.load(answer)["address"] in config.read_text()
        reader.follow(lines)

        seller, buyer = (reader.json("statement", "--wallet", home)["total"] for home in ("home-1", "home-2"))
        assert seller["sold"] == buyer["bought"] == Decimal("0.30")
        assert seller["imbalance"] == buyer["imbalance"] == 0
        assert 0 < seller["fee"] == pytest.approx(buyer["fee"], abs=Decimal("1e-9"))
        assert reader.json("balance", "--wallet", "home-1")["free"] == Decimal("120.30") - seller["fee"]

        reader.follow(line for line in welcome if line.startswith("  "))
        assert reader.json("statement", "--wallet", "home-1")["total"]["sold_kwh"] == 3

        newcomer = join_as_a_newcomer(reader, lines_of(joining), config, tmp_path / "home", monkeypatch)
        assert reader.checked == len(re.findall(r"^ *feederbook .*# ", GUIDE, re.M)) > 10

        sandbox.send_signal(signal.SIGTERM)
        assert sandbox.wait(30) == 0
        first, warning, last = sandbox.stderr.read().splitlines()
        assert (first, last) == ("Starting the sandbox.", "The sandbox has stopped.")
        # Only the newcomer has no history.
        assert re.match(f"Warning: These have readings on .*: {newcomer}\\. ", warning)

    assert run(["sandbox", "advance", "--config", str(config)]) == 1
    assert "If it has stopped, start a fresh one" in capsys.readouterr().err


def join_as_a_newcomer(reader, lines, config, home, monkeypatch):
    """With a household's own file and a typed password. The test does the operator's part."""
    home.mkdir()
    (home / "market.toml").write_text(reader.type("operator", "household-config"))
    monkeypatch.chdir(home)
    monkeypatch.delenv("FEEDERBOOK_CONFIG")
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    monkeypatch.setattr("getpass.getpass", lambda prompt: "a typed password")
    monkeypatch.setattr("feederbook_runtime.keystore._SCRYPT_ROUNDS", 2**4)

    deposit, statement = (
        next(i for i, line in enumerate(lines) if w in line) for w in ("deposit", "statement")
    )
    reader.follow(lines[:deposit])
    address = reader.json("wallet", "show")["address"]
    reader.type(
        "operator", "admit", address, "--bus", 34, "--phase", "a", "--capacity-kw", 9, "--config", config
    )
    reader.type("sandbox", "fund", address, "--config", config)
    reader.follow(lines[deposit:statement])
    reader.type("sell", 1, "--price", "0.15", "--firm", "--config", config)
    reader.type("sandbox", "advance", 2, "--config", config)
    reader.follow(lines[statement:])
    (row,) = csv.DictReader(Path("statement.csv").read_text().splitlines())
    assert [Decimal(row[column]) for column in ("bought_kwh", "fee", "net")] == [1, 0, Decimal("-0.20")]
    return address


def test_ctrl_c_during_the_start_leaves_no_market_file(tmp_path):
    with started("sandbox", "--dir", str(tmp_path)) as sandbox:
        assert sandbox.stderr.readline() == "Starting the sandbox.\n"
        sandbox.send_signal(signal.SIGINT)
        assert sandbox.wait(30) == 0
        assert sandbox.stderr.read() == "The sandbox has stopped.\n"
    assert not (tmp_path / "market.toml").exists()
