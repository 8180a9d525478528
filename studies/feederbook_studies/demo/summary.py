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
    outcome = day.outcome
    print_heading(narrative.DAY_TITLE)
    _say(narrative.homes_told(day))
    _section("The network")
    _say(narrative.check_told(outcome))
    print_line()
    print_table(*narrative.hours_table(outcome))
    for note in narrative.hours_notes(outcome):
        print_line(note)
    print_line()
    _say(narrative.metered_told(day))
    if all_lines(outcome):
        _section("The money")
        print_table(*narrative.money_table(outcome))
        print_line()
        _say(narrative.savings_told(day))
    _print_gas(outcome)
    print_line()
    print_line("Next, try a slot of your own: feederbook demo --grid FILE --orders FILE")


def print_own_slot(outcome: MarketRun) -> None:
    if not outcome.decisions:
        print_line("The book is empty, so nothing trades.")
    else:
        print_clearing(list(outcome.chain.orders.values()), outcome.rules, outcome.clearings[0])
    if all_lines(outcome):
        print_line()
        print_table(*narrative.settled_table(outcome))
    _print_gas(outcome)


def _print_gas(outcome: MarketRun) -> None:
    _section("The chain")
    _say(narrative.chain_told(outcome))
    print_line(f"The market's contract is at {outcome.chain.market.address}.")
    print_line()
    print_table(*narrative.gas_table(outcome))


def _section(heading: str) -> None:
    print_line()
    print_heading(heading)


def _say(paragraph: str) -> None:
    print_line(textwrap.fill(paragraph, _WIDTH, break_on_hyphens=False))
