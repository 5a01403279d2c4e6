"""From a slider to redrawn plots in Chromium, with a solve and without one.

python benchmarks/browser.py
"""

import shutil
import statistics
import sys
from pathlib import Path

from common import print_machine, report
from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from browsing import Tab, serving

# Resolves once the plot of σ has new data and the browser has painted it.
MOVE = """async ([label, place, title]) => {
  const models = liveModels();
  const source = models.find((each) => each.name == title).renderers.at(-1).data_source;
  const arrived = new Promise((resolve, reject) => {
    source.properties.data.change.connect(resolve);
    setTimeout(() => reject(new Error(`No result at ${location.search}`)), 10000);
  });
  const started = performance.now();
  models.find((each) => each.title == label).value = place;
  await arrived;
  for (const wait of [requestAnimationFrame, requestAnimationFrame, setTimeout]) {
    await new Promise((resolve) => wait(resolve));
  }
  return (performance.now() - started) / 1000;
}"""
CASES = {
    "elliptic-1d": ("Recovered σ", 1.5),
    "bumps-2d": ("Recovered σ", 2.5),
    "elliptic-2d": ("Recovered σ", 2.5),
}


def sweep(tab, label, places, title):
    times = []
    for place in places:
        tab.page.wait_for_timeout(250)
        times.append(tab.page.evaluate(MOVE, [label, place, title]))
    return statistics.median(times)


if __name__ == "__main__":
    print_machine()
    with serving() as server, sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        for example, (title, target) in CASES.items():
            for label in ("Noise δ", "α1 smooths D"):
                tab = Tab(chromium, f"{server.url}?example={example}")
                tab.status()
                tab.page.wait_for_timeout(1000)
                start = tab.page.evaluate(
                    "(label) => liveModels().find((each) => each.title == label).value",
                    label,
                )
                places = [start + step / 10 for step in (1, 2, 3, 4, -1, -2, -3, -4, -5)]
                # The second pass over the same places finds every result in the cache.
                solving, redrawing = (sweep(tab, label, places, title) for _ in range(2))
                note = f"{solving:.3f} s ÷ {redrawing:.3f} s"
                report(
                    f"{example}, {label}: with a solve ÷ without",
                    solving / redrawing,
                    most=target,
                    note=note,
                )
                tab.page.close()
