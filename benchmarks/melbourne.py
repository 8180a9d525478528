"""A month of measured homes on a real Melbourne network: export limits beside fixed caps, by OpenDSS.

python -m benchmarks.melbourne DATA_DIR [--first-day 2026-05-01] [--days 30] [--pv-kw 5] [--seed 0]

DATA_DIR holds homes/Building_N.csv and grids/melbourne-lv28/Master.txt. docs/guides/limits.md has their
sources and the method. It exits 1 if the limits miss the standard for safety or for export.
"""

import argparse
import sys
import time
from datetime import date
from pathlib import Path

from testkit.melbourne import Street

MIN_SHARE_OF_FORESIGHT = 0.92


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA_DIR")
    parser.add_argument("--first-day", type=date.fromisoformat, default=date(2026, 5, 1))
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--pv-kw", type=float, default=5, help="each solar home's inverter")
    parser.add_argument("--seed", type=int, default=0, help="picks the homes that have solar")
    arguments = parser.parse_args()
    for part in "homes", "grids/melbourne-lv28":
        if not (arguments.data / part).is_dir():
            parser.error(f"{arguments.data} has no folder {part}.")
    try:
        street = Street(
            arguments.data, arguments.first_day, arguments.days, pv_kw=arguments.pv_kw, seed=arguments.seed
        )
    except ValueError as error:
        parser.error(str(error))

    started = time.process_time()
    limited_kw = street.under_limits()
    seconds = time.process_time() - started
    strict_kw = street.best_cap_kw(lambda verdict: not verdict.hours_past)
    cap_kw = street.best_cap_kw(lambda verdict: verdict.is_safe)
    foresight, limits = street.judge(street.with_foresight()), street.judge(limited_kw)
    verdicts = {
        "No limit": street.judge(street.free_kw),
        "A cap of 1.5 kW": street.judge(street.under_cap(1.5)),
        f"The best cap in hindsight with no hour past a limit, {strict_kw:.2f} kW": street.judge(
            street.under_cap(strict_kw)
        ),
        f"The best cap in hindsight within the standard, {cap_kw:.2f} kW": street.judge(
            street.under_cap(cap_kw)
        ),
        "Feederbook's limits": limits,
        "Perfect foresight": foresight,
    }
    print("| Export under | Hours past a limit | Highest voltage, pu | Export, kWh | Of perfect foresight |")
    print("|---|---:|---:|---:|---:|")
    for name, each in verdicts.items():
        print(
            f"| {name} | {each.hours_past} of {len(each.excess)} | {each.highest_pu:.4f} | "
            f"{each.export_kwh:,.0f} | {each.export_kwh / foresight.export_kwh:.1%} |"
        )
    most = limits.excess.max(axis=0).clip(0)
    print(
        f"\n{street.has_pv.sum()} of {len(street.customers)} customers have solar. The limits were passed "
        f"by at most {most[0]:.4f} pu, {most[1]:.2f} points of unbalance and {most[2]:.1f} of loading. "
        f"Planning took {seconds / arguments.days:.1f} CPU seconds a day."
    )
    return 0 if limits.is_safe and limits.export_kwh >= MIN_SHARE_OF_FORESIGHT * foresight.export_kwh else 1


if __name__ == "__main__":
    sys.exit(main())
