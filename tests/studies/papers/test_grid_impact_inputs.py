import pytest

from feederbook_agents.devices import Battery
from feederbook_contracts import InputError
from feederbook_oracle.grid import load_grid
from feederbook_studies.papers.grid_impact.inputs import FEEDER, Street, first_days, spot_tariff, sunniest_day
from feederbook_studies.papers.study import Options

STREET = Street(homes=2, with_pv=2, with_battery=1, battery=Battery(10, 3, 3))
HEADER = "hour,non_shiftable_load,solar_generation"
# As in CityLearn, the first row is the last hour of the day before. The second day is the sunniest.
LINES = [
    HEADER,
    "24,9,0",
    *(
        f"{hour},{day + 1},{sun * (hour == 13)}"
        for day, sun in enumerate((200, 800, 400))
        for hour in range(1, 25)
    ),
]


@pytest.fixture(scope="module")
def grid():
    return load_grid(FEEDER)


def with_building(folder, lines):
    (folder / "Building_1.csv").write_text("\n".join(lines) + "\n")
    return Options(homes=folder)


def test_a_file_used_twice_gives_its_load_from_a_day_later(grid, tmp_path):
    days = first_days(grid, STREET, with_building(tmp_path, LINES), 3)
    assert [[home.load_kw[0] for home in homes] for homes in days] == [[1, 2], [2, 3], [3, 1]]
    assert [home.pv_kw[12] for home in days[0]] == [1, 1]
    assert sum(home.battery is not None for home in days[0]) == 1


def test_the_sunniest_day_is_chosen_and_its_hours_fill_their_slots(grid, tmp_path):
    home, _ = sunniest_day(grid, STREET, with_building(tmp_path, LINES), 15)
    assert home.pv_kw[47:53].tolist() == [0, 4, 4, 4, 4, 0]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([], "cannot be read as CSV"),
        ([HEADER], "holds 0 whole days"),
        (LINES[:-1], "holds 2 whole days of hours 1 to 24, and the study needs 3"),
        (["hour,load", "1,2"], "has no column non_shiftable_load"),
        ([*LINES[:4], "3,x,0", *LINES[5:]], "row 5: non_shiftable_load must be a number"),
        ([*LINES[:4], "3,1,-5", *LINES[5:]], "row 5: solar_generation must be a number, zero or more"),
        ([*LINES[:4], "4,1,0", *LINES[5:]], "row 5: hour must be 3"),
        ([HEADER, *(f"{at % 24 + 1},0,0" for at in range(72))], "is zero in every file"),
    ],
)
def test_a_bad_building_file_is_named(grid, tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        first_days(grid, STREET, with_building(tmp_path, lines), 3)


def test_the_tariff_follows_the_spot_price_from_the_first_midnight(grid, tmp_path):
    path = tmp_path / "spot.csv"
    rows = (f"2025-06-{5 + at // 24:02} {at % 24:02}:00,{10 * (at - 25)}" for at in range(18, 48))
    path.write_text("\n".join(["timestamp,price_eur_mwh", *rows]))
    days = first_days(grid, STREET, Options(), 2)
    home = spot_tariff(days[:1], path)[0][0]
    assert home.retail[:3] == pytest.approx([0.0526, 0.0526, 0.0626])
    assert home.feed_in[:3] == pytest.approx([0, 0, 0.0095])
    with pytest.raises(InputError, match=r"holds 24 hours of prices .* needs 48"):
        spot_tariff(days, path)


def test_an_omie_day_in_summer_time_is_a_whole_day(grid, shared):
    days = first_days(grid, STREET, Options(), 1)
    home = spot_tariff(days, shared / "data/prices/omie_2020-10-22.txt")[0][0]
    assert home.retail.mean() - 0.0526 == pytest.approx(0.045221, abs=1e-6)
