"""Taps and drags on a plot, by mouse, finger or keyboard, as one kind of report."""

from collections.abc import Callable
from html import escape
from typing import Any

import numpy as np
from bokeh import models

from explorer.support.arrays import Array

TAP, MOVE, END = "tap", "move", "end"
Report = Callable[[str, Array], None]  # one of those, and the path so far with a row per point

_LONGEST_PATH = 4000  # numbers
# A double click, which resets the zoom, begins with a tap too.
_POINTER = """
const {origin: plot, x, y, event_name: name} = cb_obj, now = performance.now();
const report = (kind, path) => plot.tags = [kind, [...path], plot.reported = performance.now()];
clearTimeout(plot.tapTimer);
if (name == "tap") plot.tapTimer = setTimeout(() => report("tap", [x, y]), 320);
if (name == "panstart") report("move", plot.path = [x, y]);
if (name == "pan" && plot.path?.push(x, y) && now - plot.reported > 40) report("move", plot.path);
if (name == "panend" && plot.path) report("end", [...plot.path, x, y]);
"""
_KEYS = """
const view = Bokeh.index.find_one_by_id(this.parentNode.dataset.plot), plot = view.model;
const steps = {ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1]};
const step = steps[event.key] ?? [0, 0], size = event.shiftKey ? 0.1 : 0.025;
if (event.type == 'keydown' && !(event.key in steps) && ![' ', 'Enter'].includes(event.key)) return;
event.preventDefault();
const moved = (at, k) => Math.min(Math.max(at + size * step[k], 0), 1);
plot.place = (plot.place ?? [0.5, 0.5]).map(moved);
const {bbox, x_scale, y_scale} = view.frame;
const x = x_scale.invert(bbox.left + plot.place[0] * bbox.width);
const y = y_scale.invert(bbox.bottom - plot.place[1] * bbox.height);
const report = (kind, path) => plot.tags = [kind, [...path], performance.now()];
const isLeaving = event.type == 'blur', data = isLeaving ? {x: [], y: []} : {x: [x], y: [y]};
plot.renderers.find((each) => each.name == 'cursor').data_source.setv({data}, {sync: false});
if (plot.held && (isLeaving || event.key == ' ' || event.key == 'Enter')) {
  report('end', plot.held);
  plot.held = null;
} else if (event.key == ' ' && this.dataset.drags) report('move', plot.held = [x, y]);
else if (event.key == 'Enter' || event.key == ' ') report('tap', [x, y]);
else if (plot.held && event.key in steps && plot.held.push(x, y)) report('move', plot.held);
"""
_ICON = "M8 1v4M8 11v4M1 8h4M11 8h4"


def listen(plot: Any, drags: bool, report: Report) -> None:
    """`plot` is Bokeh's. With `drags`, a drag no longer zooms."""

    def changed(attr: str, old: Any, new: list[Any]) -> None:
        try:
            path = np.array(new[1][:_LONGEST_PATH], float).reshape(-1, 2)
        except (IndexError, TypeError, ValueError):
            return
        if len(path := path[np.isfinite(path).all(axis=1)]) and new[0] in (TAP, MOVE, END):
            report(new[0], path)

    script = models.CustomJS(code=_POINTER)
    for event in ("tap", "doubletap", *(("panstart", "pan", "panend") if drags else ())):
        plot.js_on_event(event, script)
    plot.on_change("tags", changed)
    mark = models.Scatter(
        x="x", y="y", size=22, marker="circle_cross", fill_alpha=0, line_color="red", line_width=2
    )
    plot.add_glyph(models.ColumnDataSource({"x": [], "y": []}), mark, name="cursor")
    if drags:
        plot.toolbar.active_drag = None


def keyboard_button(drags: bool) -> str:
    words = "Point by keyboard: arrows move, Enter clicks" + (", Space holds" if drags else "")
    script = escape(" ".join(_KEYS.split()))
    handlers = " ".join(f'on{event}="{script}"' for event in ("keydown", "focus", "blur"))
    return (
        f'<button data-drags="{drags or ""}" title="{words}" aria-label="{words}" {handlers}>'
        f'<svg viewBox="0 0 16 16" aria-hidden="true"><path d="{_ICON}"/></svg></button>'
    )
