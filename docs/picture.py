"""Makes docs/dashboard.png: the sandbox's feeder in a slot that the network cut.

Run `.venv/bin/python docs/picture.py` after `make test` has installed Playwright. It needs Chromium.
The orders are synthetic.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from feederbook_contracts import Side
from feederbook_contracts.chain import OrderRequest
from feederbook_deploy.sandbox.live import Sandbox
from feederbook_deploy.sandbox.running import run_sandbox

PICTURE = Path(__file__).with_name("dashboard.png")
MAX_BYTES = 250_000
WIDTH_PX = 1280

# Homes far from the transformer sell to homes near it, more in each slot than in the one before.
SELLERS = (55, 52, 48, 43, 31, 29)
BUYERS = (2, 6, 7, 10, 13, 15)
ORDER_WH = (300, 700, 1200, 2000)


def trade(sandbox: Sandbox) -> int:
    """Returns the last slot."""
    slots = sandbox.market.open_slots()[: len(ORDER_WH)]
    for homes, side, price_micro in ((SELLERS, Side.SELL, 100_000), (BUYERS, Side.BUY, 200_000)):
        for home in homes:
            orders = [
                OrderRequest(slot, side, wh, price_micro) for slot, wh in zip(slots, ORDER_WH, strict=True)
            ]
            sandbox.sender(f"home-{home}").send(sandbox.market.calls.place(orders))
    if not sandbox.advance(len(slots)).slots[-1].cut_wh:
        sys.exit("The network cut nothing in the last slot. Raise ORDER_WH.")
    return slots[-1]


def photograph(url: str, slot: int, chromium: str) -> bytes:
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page(viewport={"width": WIDTH_PX, "height": 900})
        page.goto(f"{url}/feeder")
        expect(page.locator("[data-feeder]")).to_have_attribute("data-slot", str(slot), timeout=60_000)
        page.get_by_text("Show it unchecked").click()
        page.mouse.move(0, 0)
        height_px = page.locator(".feeder-lists").evaluate(
            "part => part.getBoundingClientRect().top + scrollY"
        )
        clip = {"x": 0, "y": 0, "width": WIDTH_PX, "height": height_px}
        return page.screenshot(full_page=True, clip=clip, animations="disabled")


def main() -> None:
    chromium = shutil.which("chromium") or sys.exit(
        "Chromium is missing. On Debian: apt-get install chromium"
    )
    with tempfile.TemporaryDirectory() as folder, run_sandbox(Path(folder), dashboard_port=0) as sandbox:
        picture = photograph(sandbox.dashboard_url, trade(sandbox), chromium)
    if len(picture) > MAX_BYTES:
        sys.exit(f"The picture has {len(picture):,} bytes, and the README's may have {MAX_BYTES:,}.")
    PICTURE.write_bytes(picture)
    print(f"Wrote {PICTURE}, {len(picture):,} bytes.")


if __name__ == "__main__":
    main()
