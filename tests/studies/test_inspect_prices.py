import json
import re
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from feederbook_studies.inspecting.prices.command import prices

ROOT = Path(__file__).resolve().parents[2]
GAPPED = "time,price\n2027-01-15 00:00,100\n2027-01-15 01:00,-40\n2027-01-15 03:00,30\n"


def run(*arguments):
    app = typer.Typer()
    app.command()(prices)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_a_price_file_is_shown_with_its_gaps(tmp_path):
    (file := tmp_path / "p.csv").write_text(GAPPED)
    flags = ["--timezone", "UTC+1", "--unit", "EUR/MWh"]
    document = json.loads(run(file, *flags, "--json").stdout)
    assert (document["intervals"], document["mean_per_kwh"]) == (3, 0.03)
    assert (document["start"], document["end"]) == ("2027-01-14T23:00:00+00:00", "2027-01-15T03:00:00+00:00")
    shown = run(file, *flags)
    assert "0.0300 EUR per kWh" in shown.stdout
    assert "no price from 2027-01-15 01:00 UTC to 2027-01-15 02:00 UTC" in shown.stderr


def test_a_tariff_is_shown():
    example = ROOT / "examples/tariff.toml"
    assert re.search(r"night +Jan-Dec +Mon-Sun +23:00-07:00 +0.1200", run(example).stdout)
    assert json.loads(run(example, "--json").stdout)["feed_in"] == {"kind": "flat", "price": 0.06}


def test_the_manuals_examples_read(tmp_path):
    page = (ROOT / "docs/reference/formats.md").read_text("utf-8")
    sections = "".join(re.findall(r"(?ms)^## (?:Prices|Tariffs)\n.*?(?=^## |\Z)", page))
    *files, tariff = re.findall(r"(?s)```\w+\n(.*?)```", sections)
    for text in files:
        (file := tmp_path / "prices.csv").write_text(text, "utf-8")
        document = json.loads(run(file, "--json").stdout)
        assert document["start"] == "2027-01-14T23:00:00+00:00"
        assert document["mean_per_kwh"] == pytest.approx(0.079)
    (file := tmp_path / "tariff.toml").write_text(tariff)
    assert "Feed-in: prices.csv × 1 - 0.0100 EUR per kWh" in run(file).stdout
