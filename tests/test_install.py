"""The wheel, built and run away from the checkout."""

import json
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from importlib import metadata
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def test_the_wheel_holds_every_package_the_artifacts_and_the_entry_points(unpacked):
    for marker in ROOT.glob("*/feederbook_*/py.typed"):
        assert (unpacked / marker.parent.name / "py.typed").is_file()
    for name in "Market.json", "TestToken.json":
        artifact = Path("feederbook_contracts", "artifacts", name)
        assert (unpacked / artifact).read_bytes() == (ROOT / "contracts" / artifact).read_bytes()
    (distribution,) = metadata.distributions(path=[str(unpacked)])
    entry_points = {(each.group, each.name) for each in distribution.entry_points}
    assert {("console_scripts", "feederbook"), ("feederbook.commands", "studies")} <= entry_points


@pytest.mark.slow
def test_the_demo_runs_from_the_wheel_with_nothing_on_the_path(unpacked, tmp_path):
    shutil.copy(ROOT / "examples" / "orders.csv", tmp_path)
    # -S leaves .pth files unread, and so hides an editable install of the checkout.
    libraries = [unpacked, *(sysconfig.get_path(kind) for kind in ("purelib", "platlib"))]
    code = (
        f"import sys; sys.path += {list(map(str, libraries))!r}; from feederbook_client import root; "
        f"assert root.__file__.startswith({str(unpacked)!r}); root.main()"
    )
    flags = ["--grid", "ieee-european-lv:off_peak_1", "--orders", "orders.csv", "--json"]
    done = subprocess.run(
        [sys.executable, "-I", "-S", "-c", code, "demo", *flags],
        cwd=tmp_path,
        env={"PATH": str(tmp_path), "HOME": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    slot = json.loads(done.stdout)
    assert (slot["orders"], slot["slots_violating_unchecked"], slot["slots_violating"]) == (12, 1, 0)
    assert slot["gas"]["settle"] > 0
