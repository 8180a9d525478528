"""Times the Feeder view in Chromium, and weighs its data. The day of orders is synthetic.

python -m benchmarks.feeder_map [GRID ...] [--slots 24] [--keep FOLDER]
"""

import argparse
import json
import math
import random
import shutil
import statistics
import tempfile
import time
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from feederbook_contracts import Order, Side
from feederbook_oracle.grid import Grid, load_grid
from feederbook_oracle.market import Rules, clear
from feederbook_web.feeder import geometry, inline_source, slot_view
from feederbook_web.feeder.views import FeederSlot
from feederbook_web.templating import STATIC, environment

_PAGE = """<!doctype html><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<style>{{ styles | safe }}</style><main><div class="card">{% include "feeder_view.html" %}</div></main>
<script>{{ script | safe }}</script>"""

# Reading a pixel back makes the browser finish drawing the canvas, and reading a height the layout.
_HELPERS = """
const view = document.querySelector("[data-feeder]");
const settled = () => new Promise((done) => {
  const check = () => view.getAttribute("aria-busy") === "false" && done();
  new MutationObserver(check).observe(view, { attributeFilter: ["aria-busy"] });
  check();
});
const finish = () => {
  view.querySelector(".feeder-map").getContext("2d").getImageData(0, 0, 1, 1);
  return view.offsetHeight;
};
const frame = () => new Promise(requestAnimationFrame);
"""
_FIRST = "await settled(); finish(); return [performance.now()];"
_SLIDE = """
const slider = view.querySelector("[type=range]"), times = [];
for (let at = 0; at <= slider.max; at++) {
  await frame();
  const start = performance.now();
  slider.value = at;
  slider.dispatchEvent(new Event("input"));
  await settled();
  finish();
  times.push(performance.now() - start);
}
return times;"""
_ZOOM = """
const times = [];
for (const key of "++++----") {
  await frame();
  const start = performance.now();
  view.querySelector(".feeder-map").dispatchEvent(new KeyboardEvent("keydown", { key }));
  await frame();
  finish();
  times.push(performance.now() - start);
}
return times;"""


def synthetic_day(grid: Grid, slots: int) -> tuple[list[FeederSlot], float]:
    """Up to 60 customers trade, more than the feeder carries. Also gives the seconds that a view takes."""
    draw, rules = random.Random(1), Rules(slot_minutes=24 * 60 / slots)
    customers = draw.sample(grid.loads, min(60, len(grid.loads)))
    customers.sort(key=lambda load: load.phase)
    usual_kw = max(12, 8 * statistics.mean(load.power_kw for load in customers)) * (
        3 if len(grid.loads) > 500 else 1
    )
    views, seconds = [], []
    for slot in range(slots):
        power_kw = usual_kw * (0.6 + 0.6 * math.sin(math.pi * (slot + 0.5) / slots))
        orders = [
            Order(
                id=str(number),
                peer=f"Home {number + 1}",
                bus=int(load.bus),
                phase=load.phase,
                side=Side.SELL if 2 * number < len(customers) else Side.BUY,
                energy_wh=round(power_kw * draw.uniform(0.5, 1) / rules.kw_per_wh),
                price_micro=draw.randrange(50_000) + (0 if 2 * number < len(customers) else 100_000),
            )
            for number, load in enumerate(customers)
        ]
        clearing, minutes = clear(grid, (), orders, rules), round(slot * rules.slot_minutes)
        start, label = time.perf_counter(), f"{minutes // 60:02}:{minutes % 60:02}"
        views.append(slot_view(grid, (), orders, clearing, rules, slot=slot, label=label))
        seconds.append(time.perf_counter() - start)
    return views, statistics.median(seconds)


def timed(page: Page, script: str) -> list[float]:
    times: list[float] = page.evaluate(f"async () => {{ {_HELPERS} {script} }}")
    return times


def measure(page: Page, name: str, slots: int, folder: Path) -> None:
    grid = load_grid(name)
    views, view_seconds = synthetic_day(grid, slots)
    source, path = inline_source(geometry(grid), views), folder / f"{Path(name).name}.html"
    styles = "".join((STATIC / each).read_text() for each in ("style.css", "feeder.css"))
    script = (STATIC / "feeder.js").read_text()
    path.write_text(environment().from_string(_PAGE).render(feeder=source, styles=styles, script=script))
    page.goto(path.resolve().as_uri())
    (first,), slides, zooms = (timed(page, each) for each in (_FIRST, _SLIDE, _ZOOM))
    cut = sum(view.unchecked is not None for view in views)
    print(
        f"{name}: {grid.bus_count:,} buses, {slots} slots, {cut} cut\n"
        f"  inline data     {len(json.dumps(source)) / 1000:,.0f} kB\n"
        f"  a slot's flows  {1000 * view_seconds:.0f} ms\n"
        f"  first drawing   {first:.0f} ms from opening the page\n"
        f"  a slider step   {statistics.median(slides):.0f} ms (median), {max(slides):.0f} ms (worst)\n"
        f"  a zoom step     {statistics.median(zooms):.0f} ms (median), with the wait for a frame",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", default=["ieee-european-lv", "schutterwald"])
    parser.add_argument("--slots", type=int, default=24)
    parser.add_argument("--keep", type=Path, help="an existing folder in which to leave the pages")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 900})
        for name in options.grids:
            measure(page, name, options.slots, options.keep or Path(scratch))


if __name__ == "__main__":
    main()
