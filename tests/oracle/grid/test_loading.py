import json
import pickle
import random
import subprocess
import sys

import pytest

from feederbook_contracts import InputError
from feederbook_oracle.grid import Model, from_pandapower, load_grid
from feederbook_oracle.grid.pandapower.quiet import quietly
from testkit import feeders
from testkit.feeders import pp


@pytest.fixture(scope="module")
def saved():
    with quietly():
        return pp.to_json(feeders.random_feeder_net())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_loads_in_any_unicode_encoding(tmp_path, saved, encoding):
    path = tmp_path / "grid.json"
    path.write_text(saved, encoding)
    grid = load_grid(path)
    assert (grid.name, grid.fingerprint) == (str(path), feeders.random_feeder().fingerprint)


def test_an_alias_takes_arguments_after_a_colon():
    assert (
        load_grid("ieee-european-lv:off_peak_1").fingerprint
        == feeders.ieee_european("off_peak_1").fingerprint
    )
    assert load_grid("village").fingerprint == feeders.village().fingerprint


def test_an_argument_may_be_named():
    assert len(load_grid("create_kerber_landnetz_freileitung_1:n_lines=3").loads) == 3


def test_a_random_built_in_is_the_same_each_time_and_leaves_the_generator_alone():
    first = load_grid("create_kerber_landnetz_kabel_1")
    random.random()
    state = random.getstate()
    assert load_grid("create_kerber_landnetz_kabel_1").fingerprint == first.fingerprint
    assert random.getstate() == state


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("ieee-europen-lv", "neither a file nor a built-in grid. Did you mean ieee-european-lv"),
        ("cigre", "Did you mean cigre-lv or cigre-mv"),
        ("sorted_from_json:grid.json", "neither a file nor a built-in grid"),
        ("ieee-european-lv:noon", "noon.*takes scenario"),
        ("cigre-mv:solar", "solar.*takes with_der"),
        ("case33bw:skip_checks=true", "no place for 'skip_checks=true'. case33bw takes no arguments"),
        ("absent.json", "absent.json: no such file"),
        ("", "No grid was named"),
    ],
)
def test_a_wrong_name_says_what_would_do(source, message):
    with pytest.raises(InputError, match=message):
        load_grid(source)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b" \n", "is empty"),
        (b"id,peer\n", "is not JSON, a workbook or an OpenDSS model"),
        (b"{bus", "line 1, column 2: not valid JSON"),
        (b"[1, 2]", "not a pandapower grid"),
        (b'{"grid": "case9"}', "not a pandapower grid"),
        (b'{"bus": 3}', "its bus entry is not a table"),
        (b"{\xff\xfe", "not UTF-8 or UTF-16 text"),
        (b"PK\x03\x04\xff\xfe", "not an xlsx workbook"),
        (b"\xd0\xcf\x11\xe0", "old xls workbook"),
        (pickle.dumps({"bus": []}), "is a pickle"),
    ],
)
def test_a_file_that_is_no_grid_is_named_with_the_cause(tmp_path, content, message):
    path = tmp_path / "grid.json"
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"grid.json.*{message}"):
        load_grid(path)


def test_a_directory_is_refused(tmp_path):
    with pytest.raises(InputError, match="is a directory"):
        load_grid(tmp_path)


def test_what_is_not_a_network_is_refused():
    with pytest.raises(InputError, match="dict, not a pandapower network"):
        from_pandapower({})


def test_pandapowers_checks_on_a_file_stay_on(tmp_path, saved):
    document = json.loads(saved)
    document["_object"]["name"] = {"_module": "os", "_class": "fspath", "_object": "feeder"}
    path = tmp_path / "grid.json"
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="not allowed"):
        load_grid(path)


def test_pandapower_says_nothing(capfd, caplog):
    # This network runs a power flow as it is built, which hints at numba.
    load_grid("oberrhein").reference_flow(Model.AC, [], [])
    assert (*capfd.readouterr(), caplog.text) == ("", "", "")


def test_pandapower_is_imported_only_when_a_grid_is_loaded():
    check = "import sys, feederbook_oracle.grid; sys.exit('pandapower' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
