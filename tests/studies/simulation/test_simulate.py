"""The `simulate` command and its Python form: results, resuming, and the folders that it refuses."""

import io
import json
import pickle
import re
import shutil
import signal
import subprocess
import sys
import tomllib
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from textwrap import dedent

import numpy as np
import pandas as pd
import pytest

from feederbook_client.root import run
from feederbook_contracts import InputError
from feederbook_studies.simulation import read_simulation, simulate
from feederbook_studies.simulation.run.runner import run_scenario
from feederbook_studies.simulation.scenario import building
from feederbook_studies.simulation.scenario.reading import read_scenario
from testkit.scenarios import STREET

ROOT = Path(__file__).resolve().parents[3]
TABLES = ("summary", "bills", "homes", "slots", "trades")
SCENARIO = STREET + "seed = 1\n"
KILLED = """
import os, signal, sys
from pathlib import Path
from feederbook_client.root import run

replace = Path.replace

def die_before_the_sixth_day_is_saved(draft, path):
    if path.name == "job-2-day-1.npz":
        os.kill(os.getpid(), signal.SIGKILL)
    return replace(draft, path)

Path.replace = die_before_the_sixth_day_is_saved
run(sys.argv[1:])
"""


@pytest.fixture(scope="module", autouse=True)
def grids_are_loaded_once():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(building, "load_grid", cache(building.load_grid))
        yield


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenario") / "street.toml"
    path.write_text(SCENARIO)
    return path


@pytest.fixture(scope="module")
def unbroken(scenario):
    out = scenario.parent / "unbroken"
    return out, simulate(scenario, out)


@pytest.fixture(scope="module")
def almost(scenario):
    """A folder in which all days but the last are done."""
    out = scenario.parent / "almost"
    with pytest.raises(KeyboardInterrupt):
        run_scenario(read_scenario(scenario), out, watch=interrupting(after=7))
    return out


def interrupting(after):
    @contextmanager
    def watch(done, total):
        days = iter(range(done + 1, total + 1))

        def advance():
            if next(days) == after:
                raise KeyboardInterrupt

        yield advance

    return watch


def command(scenario, out, *flags):
    return run(["simulate", str(scenario), "--out", str(out), *flags])


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def assert_same(one, other):
    assert one.about == other.about
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


def assert_refused(capsys, scenario, out, cause, *flags):
    before = contents(out)
    assert command(scenario, out, *flags) == 2
    assert cause in capsys.readouterr().err
    assert contents(out) == before


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/scenarios/*.toml")), ids=lambda path: path.stem)
def test_every_example_runs(path, tmp_path, capsys):
    assert command(path, tmp_path, "--json") == 0
    printed, example = json.loads(capsys.readouterr().out), read_scenario(path)
    assert len(printed["summary"]) == len(example.variants) * len(example.schemes)
    assert any(row["traded_kwh"] > 0 for row in printed["summary"])
    assert printed.items() < json.loads((tmp_path / "summary.json").read_text()).items()


def test_the_manuals_walk_and_program_run(tmp_path, monkeypatch, capsys):
    """With the example's grid, meters and days in place of the reader's own."""
    manual = (ROOT / "docs/guides/simulate.md").read_text()
    walk, program = (
        dedent(re.findall(rf"```{kind}\n(.*?)```", manual, re.S)[0]) for kind in ("toml", "python")
    )
    (tmp_path / "pilot.toml").write_text(walk)
    own = tomllib.loads((ROOT / "examples/scenarios/own-meters.toml").read_text())
    overrides = {
        f"meters.{key}": str(ROOT / "examples/scenarios" / name) for key, name in own["meters"].items()
    }
    overrides |= {"grid.source": own["grid"]["source"], "timezone": own["timezone"], "start": own["start"]}
    result = simulate(tmp_path / "pilot.toml", overrides=overrides | {"days": 1, "slot_minutes": 360})
    assert result.summary.scheme.tolist() == ["block", "no-market", "limits", "export-cap"] * 2
    monkeypatch.chdir(ROOT)
    exec(program, {})
    assert "home-1" in capsys.readouterr().out


def test_the_tables_hold_every_variant_and_scheme_and_add_up(unbroken):
    out, _ = unbroken
    assert set(contents(out)) == {"run.json", "summary.json", *(f"{name}.csv" for name in TABLES)}
    summary, homes = pd.read_csv(out / "summary.csv"), pd.read_csv(out / "homes.csv")
    assert summary.iloc[:, :3].to_numpy().tolist() == [
        [variant, scheme, share]
        for variant, share in enumerate([0, 0.5])
        for scheme in ("block", "no-market")
    ]
    assert homes.groupby(["variant", "scheme"]).bill_nano.sum().tolist() == summary.bills_nano.tolist()
    assert (summary.traded_kwh > 0).tolist() == [False, False, True, False]


def test_the_folder_gives_back_the_very_tables(unbroken):
    out, simulation = unbroken
    assert_same(read_simulation(out), simulation)


def test_every_column_and_field_is_in_the_manual(unbroken):
    out, simulation = unbroken
    names = {column for name in TABLES for column in getattr(simulation, name)}
    names |= json.loads((out / "summary.json").read_text()).keys()
    manual = (ROOT / "docs/reference/results.md").read_text()
    names -= {"pv.share"}
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_a_finished_run_is_reported_again_and_left_alone(scenario, unbroken, tmp_path, capsys):
    out = shutil.copytree(unbroken[0], tmp_path / "out")
    (out / "notes.txt").write_text("mine")
    before = contents(out), {path: path.stat().st_ino for path in out.iterdir()}
    assert command(scenario, out) == 0
    printed = capsys.readouterr()
    assert "Nothing was simulated again" in printed.err
    assert printed.out.startswith("Over 2 days, the homes together are 0.00 to")
    assert "synthetic" in printed.out
    assert (contents(out), {path: path.stat().st_ino for path in out.iterdir()}) == before


def test_on_and_off_chain_give_the_same_balances(tmp_path, monkeypatch):
    from feederbook_studies.simulation.venue.on_chain import OnChain

    path, venues, settle = tmp_path / "day.toml", set(), OnChain.settle
    path.write_text(SCENARIO.replace("days = 2", "days = 1").replace("[0.0, 0.5]", "[0.5]"))
    monkeypatch.setattr(OnChain, "settle", lambda venue, read: venues.add(venue) or settle(venue, read))
    assert command(path, tmp_path / "off") == command(path, tmp_path / "on", "--chain") == 0
    bills = read_simulation(tmp_path / "off").bills.query("scheme == 'block' and market_nano != 0")
    assert bills.gap_wh.any()
    (venue,) = venues
    balances = {name: -gain for name, gain in venue.gains_nano().items() if gain}
    assert balances == dict(zip(bills.home, bills.market_nano, strict=True))
    assert (tmp_path / "on/bills.csv").read_bytes() == (tmp_path / "off/bills.csv").read_bytes()


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_bytes(scenario, unbroken, tmp_path, capsys):
    arguments = [sys.executable, "-c", KILLED, "simulate", str(scenario), "--out", str(tmp_path)]
    assert subprocess.run(arguments, capture_output=True).returncode == -signal.SIGKILL
    assert list(tmp_path.glob("checkpoints/.job-2-day-1.*"))
    assert command(scenario, tmp_path) == 0
    assert "Resuming: 5 of 8 days are done." in capsys.readouterr().err
    assert contents(tmp_path) == contents(unbroken[0])


@pytest.mark.parametrize(
    "damage", ["cut short", "with one bit changed", "of another version", "of another job"]
)
def test_a_bad_checkpoint_is_run_again(scenario, unbroken, almost, tmp_path, capsys, damage):
    out = shutil.copytree(almost, tmp_path / "out")
    path = out / "checkpoints/job-3-day-0.npz"
    saved, later = path.read_bytes(), io.BytesIO()
    arrays, middle = dict(np.load(io.BytesIO(saved))), len(saved) // 2
    header = arrays["header"].tobytes().replace(b'on": 2', b'on": 3', 1)
    np.savez(later, **arrays | {"header": np.frombuffer(header, np.uint8)})
    path.write_bytes(
        {
            "cut short": saved[:-20],
            "with one bit changed": saved[:middle] + bytes([saved[middle] ^ 1]) + saved[middle + 1 :],
            "of another version": later.getvalue(),
            "of another job": path.with_name("job-0-day-0.npz").read_bytes(),
        }[damage]
    )
    assert command(scenario, out) == 0
    assert "Resuming: 6 of 8" in capsys.readouterr().err
    assert contents(out) == contents(unbroken[0])


def test_a_run_stopped_while_it_wrote_its_tables_writes_them_again(scenario, unbroken, almost, tmp_path):
    out = shutil.copytree(almost, tmp_path / "out")
    shutil.copy(unbroken[0] / "bills.csv", out)
    (out / ".homes.csv.abcd_123").write_text("variant,sch")
    assert command(scenario, out) == 0
    assert contents(out) == contents(unbroken[0])


def test_readings_from_several_checkpoints_are_joined_again(tmp_path):
    """The fifth day's limits rest on the third's readings, which only the third checkpoint holds."""
    path = tmp_path / "week.toml"
    path.write_text(SCENARIO)
    overrides = {"days": 6, "schemes": ["block"], "pv.share": 0.5, "pv.kw": 40, "grid.v_max_pu": 1.01}
    week = read_scenario(path, overrides | {"ev": {"share": 1, "charging": "flexible"}})
    with pytest.raises(KeyboardInterrupt):
        run_scenario(week, tmp_path / "out", watch=interrupting(after=4))
    first, *later = (each.stat().st_size for each in sorted(tmp_path.glob("out/checkpoints/*")))
    assert max(later) < first
    assert run_scenario(week, tmp_path / "out").summary.curtailed_kwh.all()
    run_scenario(week, tmp_path / "unbroken")
    assert contents(tmp_path / "out") == contents(tmp_path / "unbroken")


def test_a_run_on_forecasts_is_not_taken_for_one_with_limits(scenario, tmp_path, capsys):
    """Only in a folder of version 1 does a market with no `unsold` mean `checked`."""
    stated = [{"name": name, "unsold": "checked"} for name in ("block", "joint")]
    simulate(scenario, tmp_path, overrides={"schemes": stated, "days": 1})
    with pytest.raises(InputError, match="another scenario"):
        simulate(scenario, tmp_path, overrides={"schemes": ["block", "joint"], "days": 1})


def test_jobs_may_end_in_any_order(scenario, unbroken):
    def elsewhere(work, jobs):
        for job in reversed(jobs):
            yield pickle.loads(pickle.dumps(list(work(job))))

    assert_same(run_scenario(read_scenario(scenario), mapper=elsewhere), unbroken[1])


@pytest.mark.parametrize("name", ["notes.txt", "summary.json", "run.json", "homes.csv", "checkpoints/a"])
def test_a_folder_with_other_files_is_refused(scenario, tmp_path, capsys, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text('{"version": 1}')
    assert_refused(capsys, scenario, tmp_path, f"holds {name.split('/')[0]}, which this run did not write")


def test_a_folder_with_other_results_is_refused(scenario, unbroken, almost, tmp_path, capsys):
    other = tmp_path / scenario.name
    other.write_text(SCENARIO.replace("seed = 1", "seed = 2"))
    for out in unbroken[0], almost:
        assert_refused(capsys, other, out, "the results of another scenario")
        assert_refused(capsys, scenario, out, "this scenario off chain", "--chain")
        with pytest.raises(InputError, match="another scenario"):
            simulate(scenario, out, overrides={"seed": 2})


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"version": 3}, "a run of format 3"), ({"feederbook": "0.0.1"}, "Feederbook 0.0.1")],
)
def test_another_releases_run_is_not_resumed(scenario, almost, tmp_path, capsys, change, cause):
    out = shutil.copytree(almost, tmp_path / "out")
    (out / "run.json").write_text(json.dumps(json.loads((out / "run.json").read_text()) | change))
    assert_refused(capsys, scenario, out, cause)


def test_a_changed_table_is_not_reported_as_the_runs(scenario, unbroken, tmp_path, capsys):
    out = shutil.copytree(unbroken[0], tmp_path / "out")
    (out / "bills.csv").write_text("variant,scheme\n")
    assert_refused(capsys, scenario, out, "bills.csv was changed or removed")
    (out / "summary.json").write_text("[]")
    assert_refused(capsys, scenario, out, "is damaged")


def test_a_second_run_is_refused_while_the_first_goes_on(scenario, unbroken, almost, tmp_path, capsys):
    out = shutil.copytree(almost, tmp_path / "out")

    @contextmanager
    def second_run(done, total):
        assert_refused(capsys, scenario, out, "Another run is using")
        yield lambda: None

    run_scenario(read_scenario(scenario), out, watch=second_run)
    assert contents(out) == contents(unbroken[0])


def test_a_run_that_saved_no_day_does_not_hold_its_folder(scenario, tmp_path):
    def failing(work, jobs):
        raise InputError("No day ran.")

    for seed in 2, 3:
        with pytest.raises(InputError, match="No day ran"):
            run_scenario(read_scenario(scenario, {"seed": seed}), tmp_path, mapper=failing)
    assert (
        json.loads((tmp_path / "run.json").read_text())["digest"]
        == read_scenario(scenario, {"seed": 3}).digest
    )


def test_bad_input_is_named_before_any_folder_is_made(scenario, tmp_path, capsys):
    path = tmp_path / "typo.toml"
    path.write_text(SCENARIO.replace("seed =", "sead ="))
    assert command(path, tmp_path / "out") == 2
    assert "sead" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
    assert command(scenario, path) == 2
    assert "cannot hold the results" in capsys.readouterr().err
    with pytest.raises(InputError, match="holds no finished simulation"):
        read_simulation(tmp_path)
