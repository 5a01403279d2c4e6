"""From a slider to redrawn plots in Chromium, beside a bare Bokeh page.

python -m benchmarks.browser [--seeds 3] [sliders] [pointer] [brush] [state] [drags]
"""

import argparse
import shutil
import statistics
import sys
from contextlib import contextmanager
from itertools import product
from pathlib import Path

from playwright.sync_api import sync_playwright

from benchmarks.common import print_machine, report, run, seconds
from explorer.pipeline.plan import settings_for
from explorer.pipeline.result import compute_diagnostics
from explorer.pipeline.session import Session
from explorer.support.process import one_blas_thread
from tests.helpers.browsing import Tab, serving

_FIND = """
  const models = liveModels(), slider = models.find((each) => each.title == label);
  const {renderers} = models.find((each) => each.name == title);
  const sources = renderers.map((each) => each.data_source);
  const source = sources.find((each) => each.data.image) ?? sources.at(-1);
  const painted = async () => {
    for (const wait of [requestAnimationFrame, requestAnimationFrame, setTimeout]) {
      await new Promise((resolve) => wait(resolve));
    }
  };
"""
# Resolves once a plot has new data and the browser has painted it.
MOVE = f"""async ([label, title, by]) => {{{_FIND}
  const arrived = new Promise((resolve, reject) => {{
    for (const each of sources) each.properties.data.change.connect(resolve);
    setTimeout(() => reject(new Error(`No result at ${{location.search}}`)), 10000);
  }});
  const started = performance.now();
  slider.value += by;
  await arrived;
  await painted();
  return (performance.now() - started) / 1000;
}}"""
# Moves the slider in every frame, and gives the frames per second that showed a new result.
DRAG = f"""async ([label, title, seconds]) => {{{_FIND}
  const started = performance.now(), first = slider.value;
  let shown = source.data, count = 0, passed = 0;
  while ((passed = (performance.now() - started) / 1000) < seconds) {{
    slider.value = first + 2 * (passed / seconds - 0.5);
    await new Promise(requestAnimationFrame);
    if (source.data !== shown) shown = source.data, count++;
  }}
  return count / passed;
}}"""
# A stroke's first move, as the pointer reports it. The stroke ends once the time is taken.
STROKE = f"""async ([label, title, path, canvasTitle]) => {{{_FIND}
  const arrived = new Promise((resolve) => source.properties.data.change.connect(resolve));
  const started = performance.now(), canvas = plotNamed(canvasTitle);
  canvas.tags = ["move", path, started];
  await arrived;
  await painted();
  const taken = (performance.now() - started) / 1000;
  canvas.tags = ["end", path, started];
  return taken;
}}"""
NOISE, ALPHA = "Noise δ", "α1 smooths D"
# An example, a slider, the plot to wait for, and the most that it may take in bare pages.
CASES = [
    *(("elliptic-1d", each, "Recovered σ", 1.5) for each in (NOISE, ALPHA)),
    ("heated-rod", NOISE, "Residuals", 1.5),
    ("bumps-2d&view=spectrum", ALPHA, "Filter factors", 2),
    ("bumps-2d&view=resolution", ALPHA, "A spike comes back as", 2),
    ("heated-rod&view=by-hand", "D", "Readings and your model", 3),
    *(
        (name, each, "Recovered σ", most)
        for name in ("bumps-2d", "elliptic-2d")
        for each, most in ((NOISE, 1.5), (ALPHA, 2.5))
    ),
]
DRAG_SECONDS = 8  # over two decades of δ
STEPS = (0.05, 0.05, 0.05, 0.05, -0.25, -0.05, -0.05, -0.05, -0.05)  # none returns to a known place


def sweep(tab, label, title):
    times = []
    for by in STEPS:
        tab.page.wait_for_timeout(250)
        times.append(tab.page.evaluate(MOVE, [label, title, by]))
    return statistics.median(times)


def strokes(tab, canvas, title):
    times = []
    for k in range(1, 8):
        tab.page.wait_for_timeout(1000)
        path = [0.1 * k, 0.2, 0.1 * k + 0.05, 0.3]
        times.append(tab.page.evaluate(STROKE, ["", title, path, canvas]))
    return statistics.median(times)


def opened(chromium, url):
    tab = Tab(chromium, url)
    tab.status()
    tab.page.wait_for_timeout(1500)
    return tab


def solver_rate(example):
    """Results per second, with their data and diagnostics, as δ moves in small steps."""
    session, usual = Session(), settings_for(example, {}).noise
    run(session, example)
    noises = [usual * 10 ** (k / 10) for k in range(-10, 11) if k]
    return len(noises) / seconds(
        lambda: [compute_diagnostics(run(session, example, noise=each)) for each in noises]
    )


def beside_the_bare_page(label, pairs, most):
    ours, theirs = map(statistics.median, zip(*pairs, strict=True))
    note = f"{ours:.3f} s ÷ {theirs:.3f} s"
    report(f"{label} ÷ the bare page", ours / theirs, most=most, note=note)


def sliders(visit, bare, seeds):
    for example, label, title, most in CASES:
        pairs = []
        for seed in seeds:  # in turns, so that a busy moment hits both
            with visit(f"example={example}&seed={seed}") as tab:
                ours = sweep(tab, label, title)
            pairs.append((ours, sweep(bare, "Slider", "plot 9")))
        beside_the_bare_page(f"{example}, {label}", pairs, most)


def pointer(visit, bare, seeds):
    pairs = []
    for seed in seeds:
        with visit(f"view=resolution&seed={seed}") as tab:
            ours = strokes(tab, "Recovered D", "A spike comes back as")
        pairs.append((ours, sweep(bare, "Slider", "plot 9")))
    beside_the_bare_page("bumps-2d, a move of the spike", pairs, 2)


def brush(visit, bare, seeds):
    for example in ("elliptic-1d", "bumps-2d"):
        pairs = []
        for seed in seeds:
            with visit(f"example={example}&seed={seed}") as tab:
                tab.press("Paint the truth")
                ours = strokes(tab, "True D", "Recovered D")
            pairs.append((ours, sweep(bare, "Slider", "plot 9")))
        beside_the_bare_page(f"{example}, a stroke", pairs, 3)


def state(visit, bare, seeds):
    for example, label in product(("elliptic-1d", "bumps-2d"), (NOISE, ALPHA)):
        times = {"state": [], "difference": []}
        for seed, step_two in product(seeds, times):
            with visit(f"example={example}&seed={seed + 100}&step_two={step_two}") as tab:
                times[step_two].append(sweep(tab, label, "Recovered σ"))
        ours, papers = map(statistics.median, times.values())
        note = f"{ours:.3f} s ÷ {papers:.3f} s"
        report(f"{example}, {label}: state ÷ difference", ours / papers, note=note)


def drags(visit, bare, seeds):
    limit = bare.page.evaluate(DRAG, ["Slider", "plot 9", DRAG_SECONDS])
    for example in ("elliptic-1d", "bumps-2d", "aquifer"):
        pairs = []
        for seed in seeds:
            with visit(f"example={example}&seed={seed + 200}") as tab:
                tab.page.locator(".judged:not(.is-waiting)").first.wait_for()
                painted = tab.page.evaluate(DRAG, [NOISE, "Recovered D", DRAG_SECONDS])
            pairs.append((painted, solver_rate(example)))
        painted, solved = map(statistics.median, zip(*pairs, strict=True))
        note = f"{painted:.1f} ÷ the lesser of {solved:.1f} and {limit:.1f} per second"
        share = painted / min(solved, limit)
        report(f"A drag in {example}: painted ÷ possible", share, least=0.5, note=note)


SECTIONS = {each.__name__: each for each in (sliders, pointer, brush, state, drags)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    print_machine()
    one_blas_thread()
    bare_command = sys.executable, Path(__file__).with_name("bare_page.py")
    with serving() as server, serving(command=bare_command) as bare, sync_playwright() as driver:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        chromium = driver.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)

        @contextmanager
        def visit(query):
            tab = opened(chromium, f"{server.url}?{query}")
            yield tab
            tab.page.close()

        bare_tab = opened(chromium, bare.url)
        for section in arguments.sections or SECTIONS:
            SECTIONS[section](visit, bare_tab, range(arguments.seeds))
