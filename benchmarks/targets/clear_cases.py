"""`clear_seconds` of `feederbook clear` on each shared IEEE case, beside one `runpp_3ph` of its grid.

Ours is the first clearing of a fresh process, so it pays for factorising the grid. The peer is warm.
Neither side's time has reading the file. Building the admittance matrices belongs to loading the grid on
our side, once for all slots, and is part of every `runpp_3ph`; it is timed too, and shown apart.
"""

import json
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import pandapower
import pandapower.networks

from benchmarks.targets.row import Row, Samples, UnavailableError, ratio, timed
from feederbook_oracle.grid import Model, from_pandapower

CASES = Path(__file__).resolve().parents[3] / "shared" / "cases"


def measure(quick: bool) -> list[Row]:
    paths = sorted(CASES.glob("ieee-*.json"))
    if not paths:
        raise UnavailableError(f"there are no IEEE cases in {CASES}.")
    return [_row(path, 1 if quick else 3) for path in (paths[:1] if quick else paths)]


def _row(path: Path, rounds: int) -> Row:
    case = json.loads(path.read_text())
    net = getattr(pandapower.networks, case["grid"])(*case.get("grid_args", []))
    own: list[float] = []
    peer: list[float] = []
    with tempfile.TemporaryDirectory() as folder:
        pandapower.to_json(net, grid_file := f"{folder}/grid.json")
        grid = from_pandapower(net)
        for _ in range(rounds):
            result = _clear(grid_file, path.with_suffix(".csv"), case)
            own.append(result["clear_seconds"])
            peer.append(timed({"": partial(_flow, net)}, 3)[0].median)
    accepted_kwh = sum(float(trade["accepted_kwh"]) for trade in result["trades"])
    if accepted_kwh < 0.995 * case["best_known"]["block"]:
        raise AssertionError(f"{path.stem}: {accepted_kwh:.3f} kWh is short of the best known.")
    ours, theirs = Samples("clear_seconds, in a fresh process", own, "s"), Samples("One runpp_3ph", peer, "s")
    built = timed(
        {"Not counted: building the grid's matrices": partial(grid.circuit, Model.THREE_PHASE)}, 1, warm=False
    )
    return Row(
        f"clear_cases.{path.stem}",
        f"feederbook clear, {path.stem}",
        ratio("Share of one runpp_3ph", ours, theirs),
        "at most",
        1,
        [ours, theirs, *built],
        {"accepted_kwh": round(accepted_kwh, 3)},
    )


def _clear(grid_file: str, orders: Path, case: dict[str, Any]) -> Any:
    command = [str(Path(sys.executable).with_name("feederbook")), "clear", "--json"]
    options = {"grid": grid_file, "orders": orders, "slot_minutes": case["slot_minutes"], **case["limits"]}
    for name, value in options.items():
        command += [f"--{name.replace('_', '-')}", str(value)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"feederbook clear failed on {orders.name}: {done.stderr.strip()}")
    return json.loads(done.stdout)


def _flow(net: Any) -> None:
    """The base case at the default tolerance, which is the least that the peer can be asked."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pandapower.runpp_3ph(net, numba=False)
