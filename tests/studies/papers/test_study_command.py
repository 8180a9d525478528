import json

import pytest

from feederbook_client.root import run
from feederbook_runtime.plots import Plot, Series
from feederbook_studies.papers.dc_clearing import experiment as dc_clearing
from feederbook_studies.papers.study import Finding, Study


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_short_form_prints_json_and_draws_its_plots(tmp_path, capsys):
    assert run(["study", "dc-clearing", "--short", "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert (len(document["cigre_traded_kwh"]), document["cigre_traded_kwh"][11]) == (24, 7.29)
    assert document["findings"][0].keys() == {"what", "paper", "ours", "note"}
    assert [(tmp_path / path).read_bytes()[:4] for path in document["plots"]] == [b"\x89PNG"] * 3


def test_findings_that_share_a_note_share_its_number(monkeypatch, capsys):
    findings = [
        Finding("One", "a", "b", "Why."),
        Finding("Two", "c", "d"),
        Finding("Three", "e", "f", "Why."),
    ]
    plot = Plot("day", "A day", "Hour", "kW", [Series("Load", [0, 1], [1, 2])])
    monkeypatch.setattr(dc_clearing, "run", lambda _: Study("Title", findings, [plot], {}, "Headline."))
    assert run(["study", "dc-clearing", "--out", "here"]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert {"Title", "Headline.", "One [1] a b", "Two c d", "Three [1] e f"} <= set(lines)
    assert lines[-4:] == ["[1] Why.", "", "Plots", "here/dc-clearing-day.png"]


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["dc"], "There is no study 'dc'. Choose one of dc-clearing,"),
        (["dc-clearing", "--seed", "0"], "dc-clearing has no use for --seed"),
        (["grid-impact", "--seed", "-1"], "--seed must be 0 or more"),
        (["dc-clearing", "--homes", "absent"], "absent is not a folder"),
        (["dc-clearing", "--homes", "."], "holds no Building_*.csv"),
        (["admm-community", "--homes", "."], "holds no Building_*.csv"),
        (["admm-community", "--prices", "absent"], "absent is not a file"),
        (["admm-community", "--prices", "taken"], "taken"),
        (["dc-clearing", "--homes", "a" * 300], "cannot be read"),
        (["admm-community", "--prices", "a" * 300], "cannot be read"),
        (["dc-clearing", "--out", "taken/plots"], "taken is a file"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, capsys, args, words):
    (tmp_path / "taken").write_text("words")
    assert run(["study", *args]) == 2
    out, err = capsys.readouterr()
    assert (out, words in err) == ("", True)
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
