import json
from decimal import Decimal

import pytest

from feederbook_runtime import printing


@pytest.fixture(autouse=True)
def eighty_columns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.delenv("FORCE_COLOR", raising=False)


def test_whole_units_are_formatted_for_reading():
    assert [printing.format_kwh(wh) for wh in (1500, -0.2, -12.6)] == ["1.500", "0.000", "-0.013"]
    assert [printing.format_price(micro) for micro in (120_000, -123_450)] == ["0.1200", "-0.12345"]
    assert [printing.format_money(nano) for nano in (1_256_000_000, -1)] == ["1.26", "0.00"]
    assert printing.format_money(-1, places=9) == "-0.000000001"


def test_text_wraps_to_fit_and_keeps_every_word(capsys):
    why = "the voltage unbalance at the far end of the feeder would have passed its limit of two percent"
    printing.print_table(["Order", "Accepted kWh", "Why"], [["o1", "1234.567", why]])
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 80
    assert " ".join(lines).split()[-len(why.split()) - 1 :] == ["1234.567", *why.split()]


def test_a_table_too_wide_to_fit_keeps_its_numbers_whole(capsys):
    numbers = [f"-{index}23456789.123456" for index in range(1, 10)]
    printing.print_table(["Fee"] * 9, [numbers])
    assert capsys.readouterr().out.splitlines()[-1].split() == numbers


def test_text_from_files_is_neither_markup_nor_a_terminal_code(capsys):
    name = "[/red]:zap:\x1b[2J"
    printing.print_table([name], [[name]], title=name)
    printing.print_warning(name)
    out, err = capsys.readouterr()
    assert out.count(r"[/red]:zap:\x1b[2J") == 3
    assert err == "Warning: [/red]:zap:\\x1b[2J\n"


def test_json_is_alone_on_stdout_and_progress_in_a_log_is_short(capsys):
    with printing.progress("Trading", total=1000) as advance:
        for _ in range(1000):
            advance()
    printing.print_json({"kwh": Decimal("1.234")})
    out, err = capsys.readouterr()
    assert json.loads(out) == {"kwh": 1.234}
    assert err.splitlines() == ["Trading", *(f"  {done} of 1000" for done in range(100, 1001, 100))]
