import pytest

from feederbook_deploy import local_zone


@pytest.mark.parametrize(("name", "zone"), [("Asia/Tokyo", "Asia/Tokyo"), (None, "UTC"), ("CET-1CEST", None)])
def test_the_machine_has_a_named_zone_no_zone_or_a_nameless_one(monkeypatch, name, zone):
    monkeypatch.setattr(local_zone, "get_localzone_name", lambda: name)
    assert local_zone.local_zone() == zone
