"""Records the README's animation of the app.

python benchmarks/screenshots.py
"""

import io
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests"))
from browsing import Tab, serving  # noqa: E402

pictures, durations = [], []


def record(tab, milliseconds, judged=True):
    if judged:
        tab.page.locator(".judged:not(.is-waiting)").first.wait_for()
    tab.page.wait_for_timeout(500)
    pictures.append(Image.open(io.BytesIO(tab.page.screenshot())).convert("RGB"))
    durations.append(milliseconds)


with serving() as server, sync_playwright() as playwright:
    quiet = ["--disable-background-networking", "--disable-component-update"]
    chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
    tab = Tab(chromium, server.url, size=(1200, 640))
    tab.status()
    record(tab, 1600)
    for noise in ("2e-3", "1e-2", "5e-4"):
        with tab.changing():
            tab.enter("noise", noise)
        record(tab, 1300)
    tab.page.mouse.move(*tab.place_in("True D", 0.3, 0.7))
    tab.page.mouse.down()
    for place in ((0.27, 0.6), (0.25, 0.48), (0.26, 0.36), (0.3, 0.27)):
        with tab.changing():
            tab.page.mouse.move(*tab.place_in("True D", *place), steps=2)
        record(tab, 300, judged=False)
    with tab.changing():
        tab.page.mouse.up()
    tab.page.mouse.move(0, 0)
    record(tab, 1800)

options = {"save_all": True, "append_images": pictures[1:], "duration": durations, "loop": 0}
pictures[0].save(ROOT / "assets" / "app.webp", quality=82, method=6, **options)
