"""Measure every target beside its peer. Exits 1 if one is missed."""

import argparse
import importlib
import json
import os
import platform
import sys
from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from benchmarks.targets.row import Row, Samples, UnavailableError

BENCHMARKS = (
    *("power_flow", "textbook", "clear_cases", "year"),
    *("gas", "schutterwald", "large_slot", "feeders"),
)
"""Modules of this package, each with `measure(quick) -> list[Row]`."""


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.targets", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"only these, of {', '.join(BENCHMARKS)}")
    parser.add_argument("--json", action="store_true", help="print every sample as JSON")
    parser.add_argument("--quick", action="store_true", help="try small inputs; no target is judged")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in BENCHMARKS]:
        parser.error(f"there is no benchmark {unknown[0]}. Choose from {', '.join(BENCHMARKS)}.")

    rows: list[Row] = []
    skipped: dict[str, str] = {}
    for name in options.names or BENCHMARKS:
        print(f"Measuring {name}.", file=sys.stderr, flush=True)
        module = importlib.import_module(f"{__package__}.{name}")
        try:
            with threadpool_limits(1):
                rows += module.measure(options.quick)
        except UnavailableError as error:
            skipped[name] = str(error)

    if options.json:
        documents = [_document(row, options.quick) for row in rows]
        print(
            json.dumps({"version": 1, "machine": _machine(), "rows": documents, "skipped": skipped}, indent=2)
        )
    else:
        print(f"{_machine()}. Medians, with the lowest and highest sample in brackets.")
        for row in rows:
            _print(row, options.quick)
        for name, reason in skipped.items():
            print(f"\nSkipped {name}: {reason}")
    return int(not options.quick and not all(row.met for row in rows))


def _machine() -> str:
    python = platform.python_version()
    return f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {python}"


def _document(row: Row, quick: bool) -> dict[str, object]:
    figure, *sides = (
        {
            "name": each.name,
            "unit": each.unit,
            "median": each.median,
            "lowest": min(each.values),
            "highest": max(each.values),
            "samples": list(each.values),
        }
        for each in (row.figure, *row.sides)
    )
    target = {"bound": row.bound, "target": row.target, "met": None if quick else row.met}
    return {
        "key": row.key,
        "work": row.work,
        "figure": figure,
        **target,
        "sides": sides,
        "details": row.details,
    }


def _print(row: Row, quick: bool) -> None:
    verdict = "not judged" if quick else "met" if row.met else "MISSED"
    print(f"\n{row.work}")
    for side in row.sides:
        print(f"  {_spread(side)}")
    print(f"  {_spread(row.figure)}; {row.bound} {_amount(row.target, row.figure.unit)}: {verdict}")


def _spread(samples: Samples) -> str:
    lowest, highest = (_amount(pick(samples.values), samples.unit) for pick in (min, max))
    spread = f" ({lowest} to {highest})" if lowest != highest else ""
    return f"{samples.name:<44} {_amount(samples.median, samples.unit)}{spread}"


def _amount(value: float, unit: str) -> str:
    if unit == "s" and value < 1:
        value, unit = 1000 * value, "ms"
    return (f"{value:,.0f}" if value >= 100 else f"{value:.3g}") + (unit if unit == "×" else f" {unit}")


if __name__ == "__main__":
    sys.exit(main())
