from feederbook_formats.meters import MeterHints, read_every_meter, read_meter, reading
from feederbook_formats.meters.channels import Channel, assemble
from feederbook_formats.meters.owners import Owners, read_meter_file
from feederbook_formats.meters.series import MWS_PER_WH


def read_pulses(path, hints):
    """A made-up format: a signature, and then a byte of Wh for each minute since 1970."""
    pulses = enumerate(path.read_bytes().removeprefix(b"\0PULSES"))
    intervals = [(60 * minute, 60 * minute + 60, wh * MWS_PER_WH) for minute, wh in pulses]
    return assemble(path.name, "pulses", [Channel("pulses", "import", intervals)])


def test_one_entry_adds_a_format_to_every_way_of_reading_a_meter(tmp_path, monkeypatch):
    pulses = reading.MeterFormat(
        lambda data: data.startswith(b"\0PULSES"), read_pulses, lambda *given: iter([read_pulses(*given)])
    )
    monkeypatch.setattr(reading, "FORMATS", [*reading.FORMATS, pulses])
    (path := tmp_path / "ada.bin").write_bytes(b"\0PULSES\x05\x81")

    series = read_meter(path)
    assert [slot.import_wh for slot in series.slots(60)] == [5, 129]
    assert list(read_every_meter(path)) == [series]
    (meter,) = read_meter_file(path, MeterHints(), None, Owners.of(["ada"]))
    assert (meter.peer, meter.series) == ("ada", series)
