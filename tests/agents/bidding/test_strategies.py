import json
import re
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feederbook_agents.bidding import STRATEGIES, Band, Outcome, Shout, Strategy, strategy_named
from feederbook_contracts import FeederbookError, InputError, Side

BAND = Band(80_000, 300_000)
PRICES = st.integers(-500_000, 500_000)


def proposing(price):
    return type("Fixed", (Strategy,), {"propose": lambda *_: price})()


@pytest.mark.parametrize("name", STRATEGIES)
@settings(max_examples=15)
@given(st.lists(st.tuples(st.sampled_from(Side), PRICES, PRICES, PRICES, st.integers(0, 2)), max_size=12))
def test_quotes_keep_to_the_band_and_go_on_alike_after_a_restart(name, slots):
    strategy = strategy_named(name, 7)
    for side, feed_in, retail, price, filled_wh in slots:
        band, restarted = Band(feed_in, retail), strategy_named(name)
        restarted.restore(json.loads(json.dumps(strategy.state())))
        quote = strategy.quote(side, band)
        assert type(quote) is int
        assert quote == restarted.quote(side, band)
        if feed_in <= retail:
            assert feed_in <= quote <= retail
        else:
            assert quote == (retail if side is Side.BUY else feed_in)
        for each in strategy, restarted:
            each.observe(Outcome(side, band, quote, 2, filled_wh, (price,) * filled_wh))
            each.observe(Shout(side, band, True, Side.BUY, price, bool(filled_wh)))
        assert strategy.state() == restarted.state()


def test_truthful_quotes_the_retailers_prices():
    assert [strategy_named("truthful").quote(side, BAND) for side in Side] == [300_000, 80_000]


def test_zero_intelligence_is_uniform_and_follows_its_seed():
    def quotes(seed):
        strategy = strategy_named("zero-intelligence", seed)
        return [strategy.quote(Side.SELL, BAND) for _ in range(1000)]

    assert quotes(1) == quotes(1) != quotes(2)
    assert all(200 < count < 300 for count in np.histogram(quotes(1), 4, (80_000, 300_000))[0])


@pytest.mark.parametrize("side", Side)
@pytest.mark.parametrize(
    ("traded", "by_rival", "better", "active", "margin"),
    [
        (True, True, True, False, "rises"),
        (True, False, True, True, "rises"),
        (True, False, False, True, "falls"),
        (True, False, False, False, "stays"),
        (True, True, False, True, "stays"),
        (False, True, False, True, "falls"),
        (False, True, False, False, "stays"),
        (False, True, True, True, "stays"),
        (False, False, False, True, "stays"),
    ],
)
def test_zip_follows_cliffs_rules(side, traded, by_rival, better, active, margin):
    strategy, gain = strategy_named("zip", 3), 1 if side is Side.SELL else -1
    before = strategy.quote(side, BAND)
    by = side if by_rival else next(other for other in Side if other is not side)
    strategy.observe(Shout(side, BAND, active, by, before + gain * (5000 if better else -5000), traded))
    assert (
        np.sign(gain * (strategy.quote(side, BAND) - before)) == {"rises": 1, "falls": -1, "stays": 0}[margin]
    )


def test_zip_learns_what_a_sealed_ask_can_fetch_at_negative_prices():
    strategy, band, going, quotes = strategy_named("zip", 1), Band(-200_000, 0), -50_000, []
    for _ in range(120):
        quotes.append(quote := strategy.quote(Side.SELL, band))
        strategy.observe(Outcome(Side.SELL, band, quote, 10, 10 * (quote <= going), (going,)))
    assert quotes[0] <= -130_000 < -100_000 < np.mean(quotes[60:]) < going


@pytest.mark.parametrize(
    ("price", "quote"),
    [
        (0.2, 80_000),
        (float("inf"), 300_000),
        (-(10**400), 80_000),
        (Decimal("100000.6"), 100_001),
        (np.float32(90_000), 90_000),
        (np.int64(90_000), 90_000),
    ],
    ids=lambda value: type(value).__name__,
)
def test_any_number_is_held_to_the_band(price, quote):
    held = proposing(price).quote(Side.BUY, BAND)
    assert (held, type(held)) == (quote, int)


@pytest.mark.parametrize("price", [None, "0.2", True, float("nan"), Decimal("nan")])
def test_what_is_no_price_is_refused(price):
    with pytest.raises(FeederbookError, match=r"Fixed proposed .* return a price in micro"):
        proposing(price).quote(Side.BUY, BAND)


def test_a_state_that_does_not_fit_is_refused():
    strategy = strategy_named("zip")
    with pytest.raises(InputError, match="of strategy Truthful, not Zip"):
        strategy.restore(strategy_named("truthful").state())
    with pytest.raises(InputError, match="not of version 1"):
        strategy.restore(strategy.state() | {"version": 2})
    strategy.memory["seen"] = {1}
    with pytest.raises(FeederbookError, match="only JSON values"):
        strategy.state()


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield tmp_path / "mine.py"
    sys.modules.pop("mine", None)


HEAD = "from feederbook_agents.bidding import Strategy\nclass Own(Strategy):\n"
PROPOSE = " def propose(self, side, band): return 1 / 0\n"


@pytest.mark.parametrize(
    ("name", "source", "message"),
    [
        ("zap", "", "Choose truthful, zero-intelligence, zip"),
        ("absent.rules:Own", "", "there is no module absent.rules"),
        ("mine:Own", "", "module mine has no Own"),
        ("mine:Own", "class Own: pass", "make it a subclass"),
        ("mine:Own", "\nclass Own(", r"mine\.py, line 2"),
        ("mine:Own", "import absent", r"mine\.py, line 1: ModuleNotFoundError"),
        ("mine:Own", HEAD + " pass", "write the method `propose"),
        ("mine:Own", HEAD + PROPOSE + " def quote(self, side, band): return 0", "leave `quote` alone"),
        ("mine:Own", HEAD + PROPOSE + " def __init__(self, seed): pass", r"Call super\(\)"),
        ("mine:Own", HEAD + PROPOSE + " def __init__(self): pass", "with the seed alone"),
        ("mine.py:Own", HEAD + PROPOSE, r"mine\.py, line 3: ZeroDivisionError"),
    ],
)
def test_a_faulty_strategy_is_explained(mine, name, source, message):
    mine.write_text(source)
    path = list(sys.path)
    with pytest.raises(FeederbookError, match=message):
        strategy_named(name).quote(Side.BUY, BAND)
    assert sys.path == path


def test_the_manuals_own_strategy_runs(mine, capsys):
    page = (Path(__file__).parents[3] / "docs/guides/bidding.md").read_text()
    own, trial, *_ = re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)
    mine.write_text(own)
    exec(trial, {})
    assert capsys.readouterr().out == "135000 217500\n148750 224375\n"
