from feederbook_oracle.market.matching import match_by_price
from testkit.books import ask, bid


def matched(*orders):
    return [(each.buy.id, each.sell.id, each.energy_wh, each.price_micro) for each in match_by_price(orders)]


def test_the_highest_bid_meets_the_lowest_ask_at_the_midpoint():
    book = (
        bid("low", 2, 0.12),
        ask("dear", 5, 0.11),
        bid("high", 3, 0.3),
        ask("cheap", 1, 0.1),
        bid("out", 1, 0.1),
    )
    assert matched(*book) == [
        ("high", "cheap", 1000, 200_000),
        ("high", "dear", 2000, 205_000),
        ("low", "dear", 2000, 115_000),
    ]


def test_ties_go_by_arrival():
    book = bid("z", 1, 0.2), bid("a", 1, 0.2), ask("y", 1, 0.2), ask("b", 0.5, 0.2)
    assert matched(*book) == [("z", "y", 1000, 200_000), ("a", "b", 500, 200_000)]


def test_negative_prices_match():
    assert matched(bid("b", 1, -0.01), ask("s", 1, -0.05)) == [("b", "s", 1000, -30_000)]


def test_an_ask_passed_over_by_its_owner_keeps_its_place():
    book = bid("b1", 1, 0.3, peer="x"), ask("s1", 1, 0.1, peer="x"), ask("s2", 2, 0.2), bid("b2", 1, 0.25)
    assert [each[:2] for each in matched(*book)] == [("b1", "s2"), ("b2", "s1")]


def test_a_counterparty_is_honoured_on_either_side():
    book = bid("b1", 1, 0.3), bid("b2", 2, 0.2, counterparty="s1"), ask("s1", 1, 0.1, counterparty="b2")
    assert [each[:2] for each in matched(*book, ask("s2", 5, 0.15))] == [("b1", "s2"), ("b2", "s1")]
