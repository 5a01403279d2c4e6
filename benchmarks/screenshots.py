"""Records the README's animation of the app.

python -m benchmarks.screenshots
"""

import io
import shutil
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parent.parent
from tests.helpers.browsing import Tab, serving  # noqa: E402

LETTERS = (
    [(0.42, 0.72), (0.22, 0.72), (0.16, 0.5), (0.22, 0.28), (0.42, 0.28)],
    [(0.58, 0.72), (0.84, 0.72), (0.58, 0.28), (0.84, 0.28)],
)
pictures, durations = [], []


def record(tab, milliseconds, judged=True):
    if judged:
        tab.page.locator(".judged:not(.is-waiting)").first.wait_for()
    tab.page.wait_for_timeout(500)
    pictures.append(Image.open(io.BytesIO(tab.page.screenshot())).convert("RGB"))
    durations.append(milliseconds)


def walk(tab):
    tab.status()
    record(tab, 1600)
    tab.press("Paint the truth")
    tab.press("Lower")
    record(tab, 600)
    for letter in LETTERS:
        tab.page.mouse.move(*tab.place_in("True D", *letter[0]))
        tab.page.mouse.down()
        for place in letter[1:]:
            tab.page.mouse.move(*tab.place_in("True D", *place), steps=4)
            record(tab, 250, judged=False)
        with tab.changing():
            tab.page.mouse.up()
    tab.press("Done")
    tab.page.mouse.move(0, 0)
    for noise in ("1e-3", "2e-2", "1e-1"):
        with tab.changing():
            tab.enter("noise", noise)
        record(tab, 1700)


if __name__ == "__main__":
    with serving() as server, sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        walk(Tab(chromium, server.url, size=(1200, 640)))
    options = {"save_all": True, "append_images": pictures[1:], "duration": durations, "loop": 0}
    pictures[0].save(ROOT / "assets" / "app.webp", quality=82, method=6, **options)
