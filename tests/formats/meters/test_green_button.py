import re
from datetime import UTC, datetime
from decimal import Decimal
from random import Random

import pytest

from feederbook_contracts import InputError
from feederbook_formats.meters import read_meter
from feederbook_formats.meters.series import MWS_PER_WH, MeterHints
from testkit.meter_files import MIDNIGHT, feed, mutations, point, stream

REVERSE, NET = {"flowDirection": 19}, {"flowDirection": 4}
PLAIN = feed(point(), stream(1, [10, 20]))


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **hints):
        (tmp_path / "usage.xml").write_text(text, encoding)
        return read_meter(tmp_path / "usage.xml", MeterHints(**hints))

    return read


def wh(series):
    return [
        (a / MWS_PER_WH, b / MWS_PER_WH) for a, b in zip(series.import_mws, series.export_mws, strict=True)
    ]


def test_the_real_file(shared):
    series = read_meter(shared / "data/meters/green_button_hourly.xml")
    assert (len(series), series.import_kwh, series.export_kwh) == (216, Decimal("199.563"), 0)
    assert (series.start, series.gaps) == (datetime(2014, 1, 1, 5, tzinfo=UTC).timestamp(), ())


CASES = {
    "links, not order": (
        [stream(1, [1500], powerOfTenMultiplier=-3), stream(10, [2], powerOfTenMultiplier=3, **REVERSE)],
        [(1.5, 2000)],
    ),
    "net": ([stream(1, [5, -7], **NET)], [(5, 0), (0, 7)]),
    "net beside both": ([stream(1, [5]), stream(2, [2], **REVERSE), stream(3, [3], **NET)], [(5, 2)]),
    "net beside forward": ([stream(1, [5]), stream(3, [-3], **NET)], [(0, 3)]),
    "negative reverse": ([stream(1, [5]), stream(2, [-2], **REVERSE)], [(5, 2)]),
    "daily and hourly": ([stream(1, [24, 30], 86_400), stream(2, [1] * 24)], [(1, 0)] * 24 + [(30, 0)]),
    "coarser export": ([stream(1, [1, 2], 1800), stream(2, [8], **REVERSE)], [(3, 8)]),
    "mean power": ([stream(1, [1000], 900, uom=38)], [(250, 0)]),
    "power beside energy": ([stream(1, [999], 900, uom=38), stream(2, [250], 900)], [(250, 0)]),
    "register": ([stream(1, [100, 130, 135], accumulationBehaviour=1)], [(30, 0), (5, 0)]),
    "phases": ([stream(1, [1], phase=128), stream(2, [1], phase=64)], [(2, 0)]),
    "phases and total": ([stream(1, [1], phase=128), stream(2, [3], phase=224)], [(3, 0)]),
    "not energy": (
        [stream(1, [1]), stream(2, [9], uom=73), stream(3, [9], uom=38, dataQualifier=8)],
        [(1, 0)],
    ),
    "gas": ([stream(1, [1]), point("8", kind=1), stream(2, [9], point="8")], [(1, 0)]),
}


@pytest.mark.parametrize(("entries", "expected"), CASES.values(), ids=CASES)
def test_each_energy_counts_once(read, entries, expected):
    series = read(feed(point(), *entries))
    assert (wh(series), series.gaps) == (expected, ())


def test_gaps_resets_and_estimates_are_reported(read):
    empty = read(feed(point(), stream(1, [1, "", 3])))
    assert [(gap.start, gap.end) for gap in empty.gaps] == [(MIDNIGHT + 3600, MIDNIGHT + 7200)]
    reset = read(feed(point(), stream(1, [100, 130, 2, 6], accumulationBehaviour=3)))
    assert (wh(reset), len(reset.resets), len(reset.gaps)) == ([(30, 0), (4, 0)], 1, 1)
    quality = "<e:ReadingQuality><e:quality>8</e:quality></e:ReadingQuality><e:value>"
    assert "not measured" in read(PLAIN.replace("<e:value>", quality, 1)).assumptions[0]


def test_several_usage_points_need_a_choice(read):
    text = feed(point(), point("70"), stream(1, [1]), stream(2, [2], point="70"))
    with pytest.raises(InputError, match=r"'7', '70'.*--meter"):
        read(text)
    assert wh(read(text, meter="70")) == [(2, 0)]


def test_spellings_change_nothing(read):
    block = f"<e:IntervalBlock><e:interval><e:start>{MIDNIGHT}</e:start></e:interval>"
    no_periods = re.sub(
        "<e:timePeriod>.*?</e:timePeriod>", "", feed(stream(1, [10, 20], intervalLength=3600))
    )
    forms = [
        PLAIN.replace("<e:", "<ns0:").replace("</e:", "</ns0:").replace("xmlns:e", "xmlns:ns0"),
        PLAIN.replace("<e:", "<").replace("</e:", "</"),
        "\n" + re.sub("<link.*?>", "", PLAIN),
        PLAIN.replace("</e:start>", "000</e:start>").replace(">10<", "> 10.0\n<"),
        no_periods.replace("<e:IntervalBlock>", block),
    ]
    found = [*map(read, forms), read(PLAIN, "utf-16"), read(PLAIN, "utf-8-sig")]
    found.append(read(feed(stream(1, [0.01, 0.02], uom=None)), unit="kWh"))
    assert [(series.start, wh(series)) for series in found] == [(MIDNIGHT, [(10, 0), (20, 0)])] * len(found)


FAULTS = {
    "declares entities": PLAIN.replace(
        "<feed", '<!DOCTYPE feed [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><feed'
    ),
    "cut short": PLAIN[:-20],
    "nested more than": "<feed>" + "<a>" * 100,
    "no IntervalReading": "<?xml version='1.0'?><html/>",
    "no electrical energy": feed(point(kind=1), stream(1, [1], uom=169)),
    "--unit": feed(stream(1, [1], uom=None)),
    "--values": feed(stream(1, [5, 3, 6, 2, 7, 1], accumulationBehaviour=1)),
    "line 4: value is '1,5'": feed(point(), stream(1, ["1,5"])),
    "no duration": feed(stream(1, [1], 0)),
    "which ReadingType": re.sub("<link.*?>", "", feed(stream(1, [1]), stream(2, [1], **REVERSE))),
}


@pytest.mark.parametrize(("said", "text"), FAULTS.items(), ids=FAULTS)
def test_faults_are_named(read, said, text):
    with pytest.raises(InputError, match=said):
        read(text)


def test_fuzzing_gives_results_or_clear_errors(read):
    register = stream(3, [5, 6, 9], accumulationBehaviour=1, powerOfTenMultiplier=3, **NET)
    outcomes = set()
    for text in mutations(
        feed(point(), stream(1, [1, 2]), stream(2, [3], 7200, **REVERSE), register), Random(5), 250
    ):
        try:
            outcomes.add(min(min(each) for each in wh(read(text))) >= 0)
        except InputError as error:
            outcomes.add(str(error)[:9])
    assert outcomes == {True, "usage.xml"}
