"""How the time and memory of reading a meter table grow, from one year of five-minute readings to ten.

python -m benchmarks.reading

Each synthetic file is read, and resampled to quarter hours, in a process of its own.
"""

import random
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime
from multiprocessing import get_context
from pathlib import Path
from zoneinfo import ZoneInfo

from feederbook_formats.meters import MeterHints, read_meter

YEARS = (1, 3, 10)
ZONE = ZoneInfo("Europe/Brussels")
STEP_SECONDS = 300
ROWS_A_YEAR = 365 * 86400 // STEP_SECONDS
# How much more a row may cost in the largest file than in the smallest.
LIMIT = 1.5


def write(path: Path, rows: int) -> int:
    """In local time, so with both clock changes. Returns the import in Wh."""
    chance, first, total_wh = random.Random(0), int(datetime(2016, 1, 1, tzinfo=ZONE).timestamp()), 0
    with path.open("w") as file:
        file.write("start,import_kwh,export_kwh\n")
        for row in range(rows):
            start, import_wh = datetime.fromtimestamp(first + row * STEP_SECONDS, ZONE), chance.randrange(500)
            file.write(f"{start:%Y-%m-%d %H:%M},{import_wh / 1000},{chance.randrange(300) / 1000}\n")
            total_wh += import_wh
    return total_wh


def peak_mib() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def measure(path: Path) -> tuple[int, float, float]:
    """The import in Wh, the CPU seconds, and the growth of the peak memory in MiB."""
    before_mib, started = peak_mib(), time.process_time()
    import_wh = sum(slot.import_wh for slot in read_meter(path, MeterHints(timezone=ZONE)).slots(900))
    return import_wh, time.process_time() - started, peak_mib() - before_mib


def main() -> int:
    print("| Years | Rows | CPU s | Memory MiB | Time per row | Memory per row |")
    print("|---:|---:|---:|---:|---:|---:|")
    costs = []
    with tempfile.TemporaryDirectory() as folder:
        for years in YEARS:
            path, rows = Path(folder, "readings.csv"), years * ROWS_A_YEAR
            written_wh = write(path, rows)
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                import_wh, seconds, mib = pool.submit(measure, path).result()
            if import_wh != written_wh:
                sys.exit(f"{years} years hold {written_wh} Wh, and {import_wh} Wh were read.")
            costs.append((seconds / rows, mib / rows))
            ratios = [cost / first for cost, first in zip(costs[-1], costs[0], strict=True)]
            print(f"| {years} | {rows:,} | {seconds:.1f} | {mib:.0f} | {ratios[0]:.2f} | {ratios[1]:.2f} |")
    return int(max(ratios) > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
