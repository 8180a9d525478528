"""A run as people read it in the terminal."""

import textwrap

from feederbook_runtime.printing import print_heading, print_line, print_table
from feederbook_studies.clear.summary import print_clearing
from feederbook_studies.demo import narrative
from feederbook_studies.demo.day import Day
from feederbook_studies.demo.market import MarketRun
from feederbook_studies.demo.totals import all_lines

_WIDTH = 80


def print_day(day: Day) -> None:
    run = day.run
    print_heading(narrative.DAY_TITLE)
    _print_paragraph(f"{narrative.safety_sentence(day)} {narrative.shares_paragraph(day)}")
    print_line()
    print_table(*narrative.comparison_table(day))
    print_line()
    _print_paragraph(narrative.homes_paragraph(day))
    _section("The auction")
    _print_paragraph(narrative.check_paragraph(run))
    print_line()
    print_table(*narrative.hours_table(run))
    for note in narrative.hours_notes(run):
        print_line(note)
    if all_lines(run):
        _section("The money")
        print_table(*narrative.money_table(run))
        print_line()
        _print_paragraph(narrative.savings_paragraph(day))
    _print_gas(run)
    print_line()
    print_line("Next, try a slot of your own: feederbook demo --grid FILE --orders FILE")


def print_own_slot(run: MarketRun) -> None:
    if not run.decisions:
        print_line("The book is empty, so nothing trades.")
    else:
        print_clearing(list(run.chain.orders.values()), run.rules, run.clearings[0])
    if all_lines(run):
        print_line()
        print_table(*narrative.settled_table(run))
    _print_gas(run)


def _print_gas(run: MarketRun) -> None:
    _section("The chain")
    _print_paragraph(narrative.chain_paragraph(run))
    print_line(f"The market's contract is at {run.chain.market.address}.")
    print_line()
    print_table(*narrative.gas_table(run))


def _section(heading: str) -> None:
    print_line()
    print_heading(heading)


def _print_paragraph(paragraph: str) -> None:
    print_line(textwrap.fill(paragraph, _WIDTH, break_on_hyphens=False))
