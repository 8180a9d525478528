"""Many three-phase flows on the IEEE European feeder, beside power-grid-model's fastest batch method.

Both sides start from a built model and a table of powers, iterate to 1e-11 pu on one thread, and give
the voltage's size at every bus and phase. Each of the peer's exact methods is tried, and the best counts.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandapower.networks

from benchmarks.targets.row import Row, UnavailableError, ratio, timed
from feederbook_contracts import Phase
from feederbook_oracle.grid import Connection, Grid, Model, Network, from_pandapower
from feederbook_oracle.grid.circuit import Reals
from feederbook_oracle.grid.flow.equations import TOLERANCE_PU

_METHODS = ("iterative_current", "newton_raphson")
"""Its `linear` and `linear_current` take one step, and so meet no tolerance."""
_AGREEMENT_PU = 1e-5
"""The sources differ: pandapower's is stiff in the positive sequence alone, and the peer's in all three."""


def measure(quick: bool) -> list[Row]:
    net = pandapower.networks.ieee_european_lv_asymmetric("on_peak_566")
    grid = from_pandapower(net)
    homes = [Connection(load.bus, load.phase) for load in grid.loads]
    count = 20 if quick else 1000
    # Synthetic: each home draws or feeds in up to 4 kW on top of its load at the peak.
    injection_kw = np.random.default_rng(0).uniform(-4, 4, (count, len(homes)))
    network = Network.of(grid, Model.THREE_PHASE, (), homes)

    def ours() -> Reals:
        return network.solve_many(injection_kw).voltage_pu

    peer = _peer(net, grid, injection_kw)
    runs = {f"power-grid-model, {method}": partial(peer, method) for method in _METHODS}
    answers: list[Reals] = []
    trials = timed({name: partial(_keep, run, answers) for name, run in runs.items()}, 1, warm=False)
    gap_pu = float(np.abs(np.array(answers) - ours()).max())
    if not gap_pu <= _AGREEMENT_PU:
        raise AssertionError(f"The voltages differ from power-grid-model's by {gap_pu:.2g} pu.")
    best, *slower = sorted(trials, key=lambda samples: samples.median)
    own, fastest = timed({"Feederbook": ours, best.name: runs[best.name]}, 1 if quick else 7, warm=False)
    return [
        Row(
            "power_flow",
            f"Three-phase power flow, IEEE European feeder, {count:,} cases",
            ratio("Faster than its fastest method", fastest, own),
            "at least",
            2,
            [own, fastest, *slower],
            {"fastest": fastest.name, "tolerance_pu": TOLERANCE_PU, "largest_difference_pu": gap_pu},
        )
    ]


def _keep(run: Callable[[], Reals], answers: list[Reals]) -> None:
    answers.append(run())


def _earthing_ohm(trafo: Any) -> complex:
    """The peer's transformer has no zero-sequence data. This in its star point gives it the file's."""

    def series(size_percent: float, real_percent: float) -> complex:
        return complex(real_percent, (size_percent**2 - real_percent**2) ** 0.5) / 100

    zero = series(trafo.vk0_percent, trafo.vkr0_percent)
    core = abs(zero) * trafo.mag0_percent / 100 * complex(trafo.mag0_rx, 1) / abs(complex(trafo.mag0_rx, 1))
    behind = trafo.si0_hv_partial * zero
    seen = zero - behind + behind * core / (behind + core)
    return complex(
        (seen - series(trafo.vk_percent, trafo.vkr_percent)) / 3 * trafo.vn_lv_kv**2 / trafo.sn_mva
    )


def _peer(net: Any, grid: Grid, injection_kw: Reals) -> Callable[[str], Reals]:
    """The feeder in power-grid-model, with columns in and out, which is its quickest form."""
    try:
        import power_grid_model as pgm
    except ImportError:
        raise UnavailableError("power-grid-model is not installed. It comes with the dev extra.") from None

    first_id = 0

    def table(kind: str, count: int, **columns: Any) -> Any:
        nonlocal first_id
        rows = pgm.initialize_array("input", kind, count)
        rows["id"] = first_id + np.arange(count)
        first_id += count
        for name, values in columns.items():
            rows[name] = values
        return rows

    line, trafo, source, closed = (
        net.line,
        net.trafo.iloc[0],
        net.ext_grid.iloc[0],
        {"from_status": 1, "to_status": 1},
    )
    on_phase = np.array(
        [[load.phase == phase for phase in (Phase.A, Phase.B, Phase.C)] for load in grid.loads]
    )
    drawn_w = 1e3 * np.array([load.power_kw for load in grid.loads])
    drawn_var = 1e3 * np.array([load.reactive_kvar for load in grid.loads])
    earthing_ohm = _earthing_ohm(trafo)
    model = pgm.PowerGridModel(
        {
            "node": table("node", len(net.bus), u_rated=1e3 * net.bus.vn_kv),
            "line": table(
                "line",
                len(line),
                from_node=line.from_bus,
                to_node=line.to_bus,
                r1=line.r_ohm_per_km * line.length_km,
                x1=line.x_ohm_per_km * line.length_km,
                r0=line.r0_ohm_per_km * line.length_km,
                x0=line.x0_ohm_per_km * line.length_km,
                **dict.fromkeys(("c1", "c0", "tan1", "tan0"), 0),
                **closed,
            ),
            "transformer": table(
                "transformer",
                1,
                from_node=trafo.hv_bus,
                to_node=trafo.lv_bus,
                u1=1e3 * trafo.vn_hv_kv,
                u2=1e3 * trafo.vn_lv_kv,
                sn=1e6 * trafo.sn_mva,
                uk=trafo.vk_percent / 100,
                pk=1e4 * trafo.vkr_percent * trafo.sn_mva,
                winding_from=pgm.WindingType.delta,
                winding_to=pgm.WindingType.wye_n,
                r_grounding_to=earthing_ohm.real,
                x_grounding_to=earthing_ohm.imag,
                clock=round(trafo.shift_degree / 30),
                **dict.fromkeys(
                    ("i0", "p0", "tap_side", "tap_pos", "tap_min", "tap_max", "tap_nom", "tap_size"), 0
                ),
                **closed,
            ),
            "source": table("source", 1, node=source.bus, status=1, u_ref=source.vm_pu, sk=1e20),
            "asym_load": table(
                "asym_load",
                len(grid.loads),
                node=[load.bus for load in grid.loads],
                status=1,
                type=pgm.LoadGenType.const_power,
                p_specified=on_phase * drawn_w[:, None],
                q_specified=on_phase * drawn_var[:, None],
            ),
        }
    )
    cases = {"asym_load": {"p_specified": on_phase * (drawn_w - 1e3 * injection_kw)[:, :, None]}}

    def solve(method: str) -> Reals:
        result = model.calculate_power_flow(
            symmetric=False,
            error_tolerance=TOLERANCE_PU,
            max_iterations=100,
            calculation_method=method,
            update_data=cases,
            threading=-1,
            output_component_types={"node": ["u_pu"]},
        )
        return np.asarray(result["node"]["u_pu"])

    return solve
