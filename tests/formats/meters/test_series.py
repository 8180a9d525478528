"""Gaps, duplicates, resets, and resampling to slots."""

import random

import pytest

from feederbook_formats.meters.channels import Channel, assemble
from feederbook_formats.meters.series import MWS_PER_WH
from tests.formats.meters.tabled import imports, read, utc

NOON = utc("2027-01-15 12:00")


def quarters(folder, header, *rows):
    lines = (f"{NOON + quarter * 900},{cells}" for quarter, cells in rows)
    return read(folder, "\n".join([f"start,{header}", *lines]))


def spans(found):
    return [((each.start - NOON) / 900, (each.end - NOON) / 900) for each in found]


def test_missing_rows_and_empty_cells_are_gaps_and_never_zero(tmp_path):
    series = quarters(tmp_path, "W", (0, 400), (1, ""), (2, 800), (3, 40), (6, 400))
    assert (imports(series), spans(series.gaps)) == ([100, 200, 10, 100], [(1, 2), (4, 6)])
    assert [slot.complete for slot in series.slots(1800)] == [False, True, False]


def test_a_missing_direction_is_a_gap_that_keeps_the_other(tmp_path):
    series = quarters(tmp_path, "import Wh,export Wh", (0, "5,1"), (1, "3,"), (2, "4,0"))
    assert (imports(series), spans(series.gaps)) == ([5, 3, 4], [(1, 2)])
    assert [slot.complete for slot in series.slots(900)] == [True, False, True]


def test_equal_duplicates_count_once_and_conflicting_ones_not_at_all(tmp_path):
    series = quarters(tmp_path, "Wh", (0, 5), (0, 5), (1, 3), (1, 4), (2, 2))
    assert (imports(series), spans(series.gaps)) == ([5, 2], [(1, 2)])
    assert [each.conflicting for each in series.duplicates] == [False, True]


def test_the_length_of_intervals_may_change(tmp_path):
    series = quarters(tmp_path, "W", *((quarter, 400) for quarter in [*range(0, 32, 4), *range(32, 42)]))
    assert (imports(series), series.gaps) == ([400] * 8 + [100] * 10, ())


def test_a_reset_is_a_gap(tmp_path):
    series = quarters(tmp_path, "Import Wh", *enumerate([900_000, 900_010, 4, 9, 16]))
    assert (imports(series), spans(series.gaps), spans(series.resets)) == ([10, 5, 7], [(1, 2)], [(1, 2)])


def test_the_way_back_from_a_false_zero_is_not_energy(tmp_path):
    series = quarters(tmp_path, "Meter reading Wh", *enumerate([900_000, 900_010, 0, 0, 900_040, 900_045]))
    assert (imports(series), spans(series.gaps)) == ([10, 30, 5], [(1, 4)])


def test_a_register_keeps_the_energy_across_missing_readings(tmp_path):
    series = quarters(tmp_path, "Wh", (0, 900_000), (1, 900_010), (4, 900_040), (5, 900_045))
    assert (imports(series), spans(series.gaps)) == ([10, 30, 5], [(1, 4)])
    assert [slot.complete for slot in series.slots(900)] == [True, False, False, False, True]


def test_an_hour_is_spread_over_its_quarters():
    series = assemble("a", "test", [Channel("a", "import", [(0, 3600, 10 * MWS_PER_WH)])])
    assert [(slot.import_wh, slot.spread) for slot in series.slots(900)] == [
        (wh, True) for wh in (3, 2, 3, 2)
    ]


@pytest.mark.parametrize("slot_seconds", [60, 420, 900, 3600, 86400])
def test_slots_add_up_to_the_file(slot_seconds):
    chance, time, intervals = random.Random(slot_seconds), 17, []
    for _ in range(100):
        start = time + chance.choice([0, 0, 0, 1234])
        time = start + chance.choice([10, 300, 1800])
        intervals.append((start, time, chance.randrange(10**9)))
    slots = list(assemble("a", "test", [Channel("a", "export", intervals)]).slots(slot_seconds, origin=7))
    assert sum(slot.export_wh for slot in slots) == round(sum(each[2] for each in intervals) / MWS_PER_WH)
    assert all(slot.start % slot_seconds == 7 and slot.export_wh >= 0 for slot in slots)
