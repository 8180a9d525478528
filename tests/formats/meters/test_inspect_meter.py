import json

import pytest
import typer
from typer.testing import CliRunner

from feederbook_client.root import run
from feederbook_formats.meters import read_every_meter
from feederbook_runtime.meter_options import meter_hints
from feederbook_studies.inspecting.meter import meter
from testkit import meter_files as files
from testkit.pipes import piped

TEXT = "time,Wh\n2027-01-15 12:00,250\n2027-01-15 12:15,-50\n2027-01-15 12:45,100\n"


def inspect(folder, *flags):
    (path := folder / "meter.csv").write_text(TEXT)
    (app := typer.Typer()).command()(meter)
    return CliRunner().invoke(app, [str(path), "--timezone", "+01:00", *flags], catch_exceptions=False).stdout


def test_json_has_the_totals_the_period_and_the_gaps(tmp_path):
    document = json.loads(inspect(tmp_path, "--json"))
    assert (document["intervals"], document["import_kwh"], document["export_kwh"]) == (3, 0.35, 0.05)
    assert (document["start"], document["end"]) == ("2027-01-15T11:00:00+00:00", "2027-01-15T12:00:00+00:00")
    assert [gap["start"] for gap in document["gaps"]] == ["2027-01-15T11:30:00+00:00"]


def test_the_summary_shows_gaps_and_assumptions(tmp_path):
    text = inspect(tmp_path)
    assert "2027-01-15 11:30 to 2027-01-15 11:45 UTC: no data" in text
    assert "export where it is negative" in text


@pytest.mark.parametrize(
    ("text", "import_kwh"),
    [
        (TEXT, 0.35),
        (files.nem12(files.channel(), files.day([1] * 48)), 48),
        (files.feed(files.point(), files.stream(1, [500, 250])), 0.75),
    ],
    ids=["table", "nem12", "green button"],
)
def test_every_format_can_come_through_a_pipe(text, import_kwh, capsys):
    with piped(text) as path:
        assert run(["inspect", "meter", str(path), "--timezone", "+10:00", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["import_kwh"] == import_kwh
    with piped(text) as path:
        (series,) = read_every_meter(path, meter_hints(timezone="+10:00"))
    assert float(series.import_kwh) == import_kwh
