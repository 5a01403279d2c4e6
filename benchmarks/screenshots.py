"""Takes the README's picture of the app.

python benchmarks/screenshots.py
"""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests"))
from browsing import Tab, serving  # noqa: E402

with serving() as server, sync_playwright() as playwright:
    quiet = ["--disable-background-networking", "--disable-component-update"]
    chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
    tab = Tab(chromium, f"{server.url}?noise=2e-3", device_scale_factor=1.5)
    tab.status()
    for _ in range(6):  # so that the trail has something to show
        with tab.changing():
            tab.nudge("control-noise", "ArrowLeft")
    tab.page.wait_for_timeout(1000)
    tab.page.screenshot(path=ROOT / "assets" / "screenshot.png")
