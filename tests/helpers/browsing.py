"""Starts the app and drives it as a user would. The browser benchmark uses this too."""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
from urllib.parse import parse_qsl, urlsplit

import numpy as np

import explorer

# A document's own list of models keeps removed ones for a while.
_FIND = """
window.liveModels = () => (window.Bokeh?.documents ?? [])
  .flatMap((each) => each.roots()).flatMap((root) => [...root.references()]);
window.plotNamed = (title) => {
  const all = liveModels().filter((each) => each.name == title);
  const isShown = (plot) => Bokeh.index.find_one(plot)?.el.checkVisibility();
  return (all.length > 1 && all.find(isShown)) || all[0];
};
for (const name of ["pointerdown", "pointerup"])
  addEventListener(name, (event) => window.isPressed = event.buttons > 0, true);
"""
_PLOTTED = """([title, number]) => {
  const plot = plotNamed(title);
  const data = plot.renderers[number].data_source.data;
  if (data.image) return {shape: data.image[0].shape, values: [...data.image[0]]};
  return {x: [...data.x], values: [...data.y]};
}"""
_ADDRESS = "liveModels().find((each) => typeof each.tags[1] == 'boolean').tags"
_FOUR_FRAMES = """async () => {
  for (let k = 0; k < 4; k++) await new Promise(requestAnimationFrame);
}"""
_FRAMES = """() => Object.fromEntries([...Bokeh.index.all_views()]
  .filter((view) => view.model.type == "Plot" && view.el.checkVisibility() && view.frame)
  .map(({model, el, frame: {bbox}}) => {
    const {left, top} = el.getBoundingClientRect();
    return [model.name, [left + bbox.left, top + bbox.top, bbox.width, bbox.height]];
  }))"""


@contextlib.contextmanager
def serving(*flags, command=(sys.executable, "-m", "explorer"), folder=None, port=0):
    """Gives the server's process, with its address as `url`. Fails if the server logs an error."""
    words = [*command, "serve", "--port", str(port), "--no-browser", *flags]
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(
            words, stdout=subprocess.PIPE, stderr=log, encoding="utf-8", cwd=folder
        ) as server,
    ):
        try:
            found = re.search(r"http://\S+", server.stdout.readline())
            if found:
                server.url = found[0]
                yield server
        finally:
            server.terminate()
            server.wait()
            log.seek(0)
            logged = log.read()
            print(logged, file=sys.stderr, end="")
    # Bokeh logs this when its ping meets a tab that is just closing.
    assert found and logged.count("Traceback") == logged.count("assert self._session is not None")


class Tab:
    def __init__(self, browser, url, size=(1366, 768), **options):
        self.page = browser.new_page(viewport={"width": size[0], "height": size[1]}, **options)
        self.page.set_default_timeout(int(os.environ.get("PATIENCE", 60)) * 1000)
        self.faults, self.requests = [], []
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on(
            "dialog", lambda dialog: (self.faults.append("a script ran"), dialog.dismiss())
        )
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.add_init_script(_FIND)
        self.page.goto(url)

    def see(self, text):
        return self.page.get_by_text(text).first.wait_for()

    def status(self, text="Solved"):
        self.page.get_by_role("status").filter(has_text=text).wait_for()

    def press(self, label):
        self.page.get_by_role("button", name=label, exact=True).click()

    @property
    def query(self):
        return dict(parse_qsl(urlsplit(self.page.evaluate("location.href")).query))

    @contextlib.contextmanager
    def changing(self, until="Solved"):
        """Waits until what is done inside has reached the server and its answer is drawn."""
        before = self.page.evaluate("location.href")
        yield
        self.page.wait_for_function("(before) => location.href != before", arg=before)
        self.status(until)

    def go(self, query, until="Solved"):
        """As Back or Forward would, which is far quicker than a new page."""
        before = self.page.evaluate(f"{_ADDRESS}[0]")
        self.page.evaluate(
            """(query) => {
              history.pushState(null, "", "?" + query);
              dispatchEvent(new PopStateEvent("popstate"));
            }""",
            query,
        )
        self.page.wait_for_function(f"{_ADDRESS}[1] === false && {_ADDRESS}[0] != {before!r}")
        self.status(until)

    def enter(self, control, text):
        self.type(self.page.locator(f".control-{control} input[type=text]"), text)

    def frames(self):
        """Of each plot that is shown, by title: its frame's x, y, width and height on the page."""
        return self.page.evaluate(_FRAMES)

    def wait_for_frames(self, titles, condition):
        """Until these plots are shown, and `condition` holds for the first one's frame."""
        self.page.wait_for_function(
            f"""(titles) => {{
              const frames = Object.entries(({_FRAMES})());
              const own = titles.map((title) => frames.find(([name]) => name.startsWith(title)));
              return own.every(Boolean) && (([x, y, width, height]) => {condition})(own[0][1]);
            }}""",
            arg=list(titles),
            polling=100,
        )

    def nudge(self, control, key="ArrowRight", times=1):
        handle = self.page.locator(f".{control} .noUi-handle")
        for _ in range(times):
            handle.press(key)

    def upload(self, dropper, name, content):
        file = {"name": name, "mimeType": "text/plain", "buffer": content}
        self.page.locator(f".{dropper} input[type=file]").set_input_files(file)

    def type(self, field, text):
        field.fill(text)
        field.press("Enter")

    def plotted(self, title, number=0):
        return self.page.evaluate(_PLOTTED, [title, number])

    def wait_for_data(self, title, condition="true"):
        """`condition` is JavaScript about `data`, that of the plot's first renderer."""
        plot = f"plotNamed('{title}')"
        self.page.wait_for_function(
            f"((data) => data != null && {condition})({plot}?.renderers[0].data_source.data)"
        )

    def settle(self):
        """Waits until the verdicts are there, and the plots have been laid out beneath them."""
        checking = self.page.locator(".is-waiting").filter(has_text="Checking", visible=True)
        checking.first.wait_for(state="hidden")
        self.page.evaluate(_FOUR_FRAMES)

    def place_in(self, title, x, y):
        """Where a point of a plot is on the screen, once no verdict is left to move it."""
        if not self.page.evaluate("window.isPressed"):
            self.settle()
        return self.page.evaluate(
            """([title, x, y]) => {
              const plot = plotNamed(title);
              const view = Bokeh.index.find_one(plot), box = view.el.getBoundingClientRect();
              const {x_scale, y_scale} = view.frame;
              return [box.left + x_scale.compute(x), box.top + y_scale.compute(y)];
            }""",
            [title, x, y],
        )

    def gap_to(self, result):
        """The larger relative distance of the plotted D and σ from `result`'s, on a unit domain."""
        gaps = []
        for name, symbol in (("D", "D"), ("sigma", "σ")):
            if result.domain.dimension == 1:
                shown = self.plotted(
                    f"Recovered {symbol}", (result.problem is not None) + ("D_std" in result.fields)
                )
                points = shown["x"]
            else:
                shown = self.plotted(f"Recovered {symbol}")
                y, x = np.meshgrid(
                    *((np.arange(n) + 0.5) / n for n in shown["shape"]), indexing="ij"
                )
                points = np.column_stack([x.ravel(), y.ravel()])
            expected = result.fields[name](points)
            gaps.append(
                np.linalg.norm(shown["values"] - expected) / max(np.linalg.norm(expected), 1)
            )
        return max(gaps)

    def result_of_the_address(self):
        options = {
            key: value for key, value in self.query.items() if key not in ("view", "theme", "type")
        }
        return explorer.recover(options.pop("example", "bumps-2d"), **options)
