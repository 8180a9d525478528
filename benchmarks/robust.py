"""The volume that `--robust` costs, and pandapower's verdict when only some orders deliver.

python -m benchmarks.robust CASES [--mechanism block] [--subsets 100]

CASES is a folder of NAME.csv (orders) beside NAME.json (grid, slot length and limits).
"""

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path

from feederbook_oracle.market import clear
from feederbook_oracle.market.mechanism import MECHANISMS
from testkit.books import volume_wh
from testkit.deliveries import pandapower_violations, read_case, subsets


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", type=Path)
    parser.add_argument("--mechanism", default="block", choices=list(MECHANISMS))
    parser.add_argument("--subsets", type=int, default=100, help="random ones, besides each side alone")
    arguments = parser.parse_args()
    if not (paths := sorted(arguments.cases.glob("*.json"))):
        parser.error(f"{arguments.cases} holds no case.")

    print("| Case | Plain kWh | Robust kWh | Cost | Plain fails one side alone | Robust fails | CPU s |")
    print("|---|---:|---:|---:|---:|---:|---:|")
    failures = 0
    for path in paths:
        grid, orders, rules = read_case(path)
        rules = replace(rules, mechanism=arguments.mechanism)
        plain = clear(grid, (), orders, rules)
        started = time.process_time()
        robust = clear(grid, (), orders, replace(rules, robust=True))
        seconds = time.process_time() - started
        tried = subsets(orders, arguments.subsets)
        failures += (failed := pandapower_violations(grid, robust, rules, tried))
        plain_wh, robust_wh = volume_wh(plain), volume_wh(robust)
        print(
            f"| `{path.stem}` | {plain_wh / 1e3:.1f} | {robust_wh / 1e3:.1f} "
            f"| {(plain_wh - robust_wh) / max(plain_wh, 1):.0%} "
            f"| {pandapower_violations(grid, plain, rules, tried[:2])} of 2 "
            f"| {failed} of {len(tried)} | {seconds:.2f} |",
            flush=True,
        )
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
