"""`--report`: each command's page in a real browser, against its JSON; and where a report may go."""

import base64
import json
import re
import subprocess
import sys
import zlib
from functools import reduce
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import expect

from feederbook_client.root import run
from feederbook_studies.demo import day
from feederbook_studies.simulation.report import content as simulation_report
from testkit.browser import PHONE, overflow_px

pytest_plugins = ["testkit.browser"]

GRID = "create_kerber_landnetz_freileitung_2"
MARKUP = "<a href='x'>&amp;</script><b>"
HEADER = "id,peer,bus,phase,side,energy_kwh,price\n"
BOOK = f"{MARKUP},{MARKUP},7,abc,sell,50,0.05\nb,bo,2,abc,buy,45,0.2\nc,cy,3,abc,buy,1,0.01\n"
SCENARIO = f"""
version = 1
timezone = "UTC"
start = 2025-06-20
slot_minutes = 240
seed = 1
grid = {{ source = "{GRID}", v_max_pu = 1.01 }}
tariff = {{ retail = 0.30, feed_in = 0.05 }}
synthetic = {{ count = 6 }}
forecast = {{ load_error = 0.2, pv_error = 0.1 }}
"""
SWEPT = f"""
name = "{MARKUP}"
days = 2
schemes = [{{ name = "block", label = "{MARKUP}" }}, "no-market"]
pv = {{ kw = [15, 25] }}
sweep = {{ pv.share = [0.0, 0.5] }}
"""
SIMULATE = "simulate", "run.toml", "--out", "out"


@pytest.fixture(autouse=True)
def in_a_folder_of_inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("orders.csv").write_text(HEADER + BOOK)
    Path("run.toml").write_text(SCENARIO + 'schemes = ["no-market"]')


@pytest.fixture
def opened(page, capsys):
    """Runs a command, opens its report, holds the key figures against the JSON, and returns that."""

    def open_report(*args, file="report.html"):
        assert run([*args, "--json", "--report", file]) == 0
        out, err = capsys.readouterr()
        document = json.loads(out)
        assert str(Path(file).absolute()) in err
        page.goto(Path(file).absolute().as_uri())
        expect(page.locator("[data-plot]:not([data-drawn])")).to_have_count(0)
        figures = page.locator(".stats [data-field]").all()
        assert len(figures) >= 2
        for each in figures:
            field, value = each.get_attribute("data-field"), each.get_attribute("data-value")
            given = reduce(lambda at, key: at[int(key) if key.isdigit() else key], field.split("."), document)
            if isinstance(given, str):
                assert value == each.inner_text() == given
                continue
            assert float(value) == given
            shown = each.inner_text().removesuffix(" pu").removesuffix("%")
            places = len(shown.partition(".")[2])
            assert float(shown) == pytest.approx(
                given / (1e9 if "nano" in field else 1), abs=0.51 / 10**places
            )
        assert page.locator("main a, main b").count() == 0
        page.set_viewport_size(PHONE)
        page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
        assert overflow_px(page) == 0
        return document

    return open_report


def slot(grid=GRID):
    return "--grid", grid, "--orders", "orders.csv"


def plotted(page, name):
    return page.locator(f"[data-plot={name}] .plot-area").evaluate("area => area.data.map(each => each.y)")


def map_slots(file="report.html"):
    packed = json.loads(re.search(r"data-feeder.*>\s*<script.*?>(.*?)</script>", Path(file).read_text())[1])
    views = [json.loads(zlib.decompress(base64.b64decode(each))) for each in packed["slots"].values()]
    return views, packed["start"]


def test_a_cleared_slot_leads_with_its_cut_and_names_stay_text(opened, page):
    cleared = opened("clear", *slot(), "--v-max", "1.01")
    accepted = cleared["accepted_kwh"]
    assert 0 < accepted < cleared["matched_kwh"] == 45
    expect(page.locator("h1")).to_contain_text(f"carries {accepted:.3f} of the 45.000 kWh")
    assert plotted(page, "orders") == [[accepted] * 2, [45] * 2]
    assert page.locator("[data-plot=orders] .xtick").all_text_contents() == [MARKUP, "b"]
    expect(page.locator("[data-field=feeder_accepted_wh]")).to_have_text(f"{accepted:.3f} kWh")
    expect(page.locator(".feeder-trades")).to_contain_text(MARKUP)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "rows", "flags"),
    [
        ("clear", "", ()),
        ("clear", BOOK, ("--model", "dc", "--mechanism", "joint")),
        ("demo", "", ()),
        ("demo", BOOK, ("--v-max", "1.01")),
    ],
)
def test_other_slots_have_reports(opened, page, command, rows, flags):
    Path("orders.csv").write_text(HEADER + rows)
    assert bool(opened(command, *slot(), *flags)["accepted_kwh"]) == bool(rows)
    expect(page.locator("h1")).to_contain_text("kWh" if rows else "The book is empty")


@pytest.mark.slow
def test_the_demos_day_adds_up_to_its_json(opened, page, monkeypatch):
    small = "days = 2\npv = { share = 0.5, kw = [15, 25] }"
    Path("day.toml").write_text(SCENARIO + small)
    monkeypatch.setattr(day, "SCENARIO", Path("day.toml"))
    traded = opened("demo")
    assert traded["accepted_kwh"] > 0
    totals = [sum(each) for each in (*plotted(page, "energy"), *plotted(page, "savings"))]
    assert totals == pytest.approx([traded["accepted_kwh"], traded["matched_kwh"], traded["savings"]])
    trades = [trade for view in map_slots()[0] for trade in view["trades"]]
    assert sum(each["accepted_wh"] for each in trades) / 1000 == traded["accepted_kwh"]
    assert not any(each["seller"]["peer"].startswith("0x") for each in trades)
    expect(page.locator("main > .notice").first).to_contain_text("synthetic")


@pytest.mark.slow
def test_a_simulation_maps_its_most_strained_day_as_its_tables_have_it(opened, page, monkeypatch):
    Path("run.toml").write_text(SCENARIO + SWEPT)
    summary = opened(*SIMULATE, file="out/report.html")
    assert f"{page.locator('h1').inner_text()} {page.locator('.lead').inner_text()}" == summary["headline"]
    expect(page.locator("main > .notice")).to_contain_text("synthetic")
    assert page.locator("[data-plot=bills] .legendtext").all_text_contents() == [MARKUP, "no-market"]
    traded_kwh = summary["summary"][2]["traded_kwh"]
    assert sum(plotted(page, "energy")[0]) == pytest.approx(traded_kwh)
    assert traded_kwh > 0

    slots = pd.read_csv("out/slots.csv")
    worst = slots.loc[slots.v_max_pu.idxmax()]
    that_day = slots[(slots.variant == worst.variant) & (slots.day == worst.day)]
    own, free = (that_day[that_day.scheme == name] for name in (MARKUP, "no-market"))
    views, start = map_slots("out/report.html")
    assert start == worst.step
    assert own.curtailed_wh.any()
    for case, rows in ("checked", own), ("unchecked", free):
        highest = [max((view[case] or view["checked"])["flow"]["voltage_pu"]["abc"]) for view in views]
        assert highest == pytest.approx(rows.v_max_pu.tolist(), abs=6e-5)
    broken = [any(each["state"] == "broken" for each in view["checked"]["readings"]) for view in views]
    assert broken == own.violated.tolist()

    # Again from the finished folder, and as a long run would be drawn.
    monkeypatch.setattr(simulation_report, "_MAX_BARS", 6)
    assert opened(*SIMULATE, file="out/report.html") == summary
    by_day = slots[(slots.variant == 1) & (slots.scheme == MARKUP)].groupby("day").traded_wh.sum() / 1000
    assert plotted(page, "energy")[0] == by_day.tolist()


@pytest.mark.slow
def test_a_study_shows_every_finding_and_plot(opened, page):
    study = opened("study", "dc-clearing", "--short")
    expect(page.locator("h1")).to_have_text(study["headline"])
    assert page.locator("td[data-label=Ours]").all_text_contents() == [x["ours"] for x in study["findings"]]
    assert page.locator("[data-plot]").count() == len(study["plots"])


def test_a_report_left_in_the_folder_does_not_stop_a_run(capsys):
    assert run([*SIMULATE, "--report", "out/report.html"]) == 0
    assert capsys.readouterr().out.endswith(f"The report is in {Path('out/report.html').absolute()}\n")
    Path("out/summary.json").unlink()
    assert run([*SIMULATE]) == 0
    Path("out/summary.json").unlink()
    Path("out/other.html").write_text("<p>Mine.")
    assert run([*SIMULATE]) == 2


@pytest.mark.parametrize("command", [("demo",), ("clear", *slot()), SIMULATE, ("study", "dc-clearing")])
@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("orders.csv", "orders.csv is not a Feederbook report"),
        ("mine.html", "mine.html is not a Feederbook report"),
        ("link.html", "link.html is not a Feederbook report"),
        ("loop.html", "cannot be written"),
        ("out/summary.json", "ends in .html"),
        (".", "is a folder"),
        ("orders.csv/report.html", "orders.csv is a file"),
        ("x" * 300 + ".html", "cannot be written"),
    ],
)
def test_a_bad_path_is_refused_before_the_work(tmp_path, capsys, command, file, words):
    Path("mine.html").write_text("<p>Feederbook report 1")
    Path("link.html").symlink_to("orders.csv")
    Path("loop.html").symlink_to("loop.html")
    before = sorted(tmp_path.iterdir())
    assert run([*command, "--report", file]) == 2
    out, err = capsys.readouterr()
    assert (out, words in err, len(err.splitlines())) == ("", True, 1)
    assert (sorted(tmp_path.iterdir()), Path("orders.csv").read_text()) == (before, HEADER + BOOK)


def test_the_report_cannot_stand_where_the_results_go(capsys):
    assert run(["simulate", "run.toml", "--out", "a.html/out", "--report", "a.html"]) == 2
    assert "--out needs a.html as a folder" in capsys.readouterr().err


def test_the_web_package_is_imported_only_for_a_report():
    code = (
        "import sys\n"
        "from feederbook_studies.clear import command\n"
        "from feederbook_studies.demo import command\n"
        "from feederbook_studies.papers import command\n"
        "from feederbook_studies.simulation import command\n"
        "from feederbook_studies.simulation.output import folder\n"
        "from feederbook_studies.simulation.summary import printing\n"
        "print([name for name in sys.modules if name.startswith('feederbook_web')])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
