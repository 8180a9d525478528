"""The rows on the power flow and the clearing. Each raises if its two sides disagree."""

import pytest

from benchmarks.targets import clear_cases, power_flow, schutterwald, textbook
from benchmarks.targets.row import UnavailableError


def quick_rows(module):
    try:
        return module.measure(quick=True)
    except UnavailableError as error:
        pytest.skip(str(error))


@pytest.mark.slow
def test_many_flows_match_power_grid_model():
    (row,) = quick_rows(power_flow)
    assert row.details["largest_difference_pu"] < 1e-5


@pytest.mark.slow
def test_the_textbook_accepts_about_as_much():
    (row,) = quick_rows(textbook)
    assert row.details["accepted_wh"] < row.details["matched_wh"]
    assert row.details["textbook_accepted_wh"] == pytest.approx(row.details["accepted_wh"], rel=0.02)


@pytest.mark.slow
def test_the_command_clears_a_shared_case():
    (row,) = quick_rows(clear_cases)
    assert row.details["accepted_kwh"] > 0


def test_without_the_shared_cases_the_row_is_unavailable(monkeypatch, tmp_path):
    monkeypatch.setattr(clear_cases, "CASES", tmp_path)
    with pytest.raises(UnavailableError, match="no IEEE cases"):
        clear_cases.measure(quick=True)


@pytest.mark.slow
def test_both_books_on_schutterwald_are_cut():
    row, memory = quick_rows(schutterwald)
    for book in "all", "tenth":
        assert 0 < row.details[f"{book}_accepted_wh"] < row.details[f"{book}_matched_wh"]
    assert memory.met
