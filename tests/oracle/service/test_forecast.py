import pytest

from feederbook_contracts import InputError
from feederbook_oracle.service.forecast import Forecast
from feederbook_runtime.session import Session
from testkit.meter_files import MIDNIGHT, channel, day, feed, nem12, stream

SLOT = MIDNIGHT // 900


def test_a_folder_of_meter_files_is_a_forecast(world):
    first, second, third = (peer.address for peer in world.stage.peers[:3])
    world.configure(names__ada=first, names__bo=second, names__cy=third)
    (folder := world.folder / "forecasts").mkdir()
    (folder / "ada.csv").write_text(nem12(channel(), day([0.5, "", *[1] * 46])))
    (folder / "bo.xml").write_text(feed(stream(1, [400], flowDirection=19)))
    (folder / "cy.csv").write_text("Start,Consumption\n2027-01-14 15:00,2\n2027-01-14 15:15,1\n")
    forecast = Forecast(folder, Session.open(world.folder / "market.toml"))
    with pytest.raises(InputError, match=r"(?s)--unit.*cy\.csv\.toml"):
        forecast.of(SLOT)
    (folder / "cy.csv.toml").write_text('unit = "kW"\ntimezone = "+01:00"')
    assert forecast.of(SLOT) == {first: -250, second: 100, third: -500}
    assert forecast.of(SLOT + 2) == {second: 100}

    (folder / "bo.xml").write_text(feed(stream(1, [800], flowDirection=19)))
    assert forecast.of(SLOT + 2) == {second: 200}
    (folder / "bo.csv").write_text(nem12(channel(), day([1] * 48)))
    with pytest.raises(InputError, match="differ about bo"):
        forecast.of(SLOT)
    (folder / "bo.csv").rename(folder / "nobody.csv")
    with pytest.raises(InputError, match=r"nobody\.csv.*nothing shows whose"):
        forecast.of(SLOT)


def test_a_forecast_may_name_customers_who_are_not_members(world):
    member = world.stage.peers[0].address
    rows = [f"{peer},{MIDNIGHT + 900 * at},0,{at + 1}" for peer in (member, "Number 9") for at in (0, 1)]
    (path := world.folder / "forecast.csv").write_text("\n".join(["peer,start,import_kwh,export_kwh", *rows]))
    forecast = Forecast(path, Session.open(world.folder / "market.toml"), ["number 9"])
    assert forecast.over(range(SLOT + 1, SLOT + 3)) == {
        SLOT + 1: {member: 2000, "number 9": 2000},
        SLOT + 2: {},
    }
