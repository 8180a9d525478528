"""What the simulator does for speed gives what the plain way gives."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from feederbook_formats.tables.writing import csv_bytes, csv_text
from feederbook_studies.simulation.output import files as folder_results
from feederbook_studies.simulation.physics import CollapseError, Feeder
from feederbook_studies.simulation.scenario.reading import read_scenario

SCENARIO = Path(__file__).parents[3] / "examples/scenarios/todays-practice.toml"


@pytest.fixture(scope="module")
def feeder():
    world = read_scenario(SCENARIO).variants[0].world()
    return Feeder(world.grid, [(each.day.bus, each.day.phase) for each in world.days[0]], world.rules, 0.3)


@pytest.mark.parametrize("name", ["plain", "Zoë", "=1+1", 'a,"b"\r\nc', ""])
def test_a_table_written_by_columns_is_the_one_written_by_rows(name, monkeypatch):
    monkeypatch.setattr(folder_results, "_ROWS_AT_ONCE", 3)
    rows = [
        ("a", -(2**60), 0.0, True, 1),
        ("a", 7, -0.0, False, "-x"),
        ("b", 7, None, False, None),
        (name, 0, 0.1 + 0.2, True, 1.0),
        ("a", 1, math.ldexp(1, -70), True, 1),
    ]
    table = pd.DataFrame(rows, columns=["text", "whole", "real", "flag", "mixed"])
    assert folder_results._csv(table) == csv_bytes(csv_text(list(table), rows))


def test_a_slot_has_room_only_if_a_clearing_carries_all_its_export(feeder):
    offered_wh = np.outer(np.arange(1, 25, 2) * 1000, np.ones(8, int))
    nothing = np.zeros(8, int)
    carried = [bool((feeder.carried(nothing, nothing, row) == row).all()) for row in offered_wh]
    assert set(carried) == {True, False}
    assert feeder.roomy(-offered_wh, 0 * offered_wh).tolist() == carried


def test_the_first_slot_that_collapses_is_named(feeder):
    import_wh = np.outer([1000, 1000, 10**8, 10**8], np.ones(8, int))
    with pytest.raises(CollapseError) as caught:
        feeder.network_state(import_wh, import_wh)
    assert caught.value.row == 2
