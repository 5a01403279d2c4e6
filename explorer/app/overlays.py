"""What lies over a live plot: its heading, the values under the cursor, and taps and drags."""

from collections.abc import Callable
from html import escape
from typing import Any

import numpy as np
from bokeh import models

from explorer.plots.spec import Map, Plot, Series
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
# A verdict or a warning that arrives during a press would move the plot from under the pointer.
# So all that stands before the plot keeps its height, or stays hidden, until the release.
HOLD_STILL = """<script>
window.holdStill ??= (event) => {
  const path = event.composedPath().filter((each) => each instanceof Element);
  const [room, main] = ["ce-room", "ce-main"].map(
    (name) => path.findIndex((each) => each.classList.contains(name)));
  if (room < 0 || event.button != 0) return;
  const before = path.slice(room, main).flatMap((each) => {
    const siblings = [...each.parentNode.children];
    return siblings.slice(0, siblings.indexOf(each)).filter((other) => other.shadowRoot);
  });
  const holds = before.map((each) => {
    const height = `${each.getBoundingClientRect().height}px`;
    const sized = {minHeight: height, maxHeight: height, overflow: "clip"};
    return [each.style, each.checkVisibility() ? sized : {display: "none"}];
  });
  for (const [style, hold] of holds) Object.assign(style, hold);
  const over = new AbortController();
  const release = () => {
    over.abort();
    for (const [style, hold] of holds) for (const key in hold) style[key] = "";
  };
  // Bokeh keeps the end of a drag to itself, and must read its place before anything moves.
  for (const name of ["pointerup", "pointercancel"])
    addEventListener(name, () => setTimeout(release), {capture: true, signal: over.signal});
};
addEventListener("pointerdown", window.holdStill, true);
</script>"""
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
_DOT = '<circle cx="8" cy="6" r="{}"/>'
_LINE = '<path d="M0 6h16" stroke="currentColor" stroke-width="2" stroke-dasharray="{}"/>'
_MARKS = {
    "line": _LINE.format("none"),
    "faint": '<path d="M0 6h16" stroke="currentColor"/>',
    "thick": '<rect y="3" width="16" height="6"/>',
    "squares": '<rect x="3" y="1" width="10" height="10"/>',
    "dashed": _LINE.format("6 4"),
    "dotted": _LINE.format("2 3"),
    "path": _LINE.format("none") + _DOT.format(2.5),
    "points": _DOT.format(3.5),
    "dots": _DOT.format(2.5),
    "crosses": '<path d="M4 2l8 8M12 2l-8 8" stroke="currentColor" stroke-width="1.5"/>',
    "star": '<path d="M8 0l3.7 11.4-9.7-7h12l-9.7 7z"/>',
    "rings": '<circle cx="8" cy="6" r="4.5" fill="none" stroke="currentColor" stroke-width="2.5"/>',
    "band": '<rect y="1" width="16" height="10" opacity=".3"/>',
}
_ICONS = {
    "Reset": "M3 8a5 5 0 1 0 1.6-3.7M3 2v3.5h3.5",
    "Download": "M8 2v8M4.5 7L8 10.5 11.5 7M3 13.5h10",
    "Enlarge": "M2.5 6.5v-4h4M13.5 9.5v4h-4M2.5 2.5l4 4M13.5 13.5l-4-4",
}
# A notebook or a user's page loads no script of ours, so the buttons bring their own.
_ACT = """
const action = event.target.closest('button')?.dataset.action;
const tile = this.getRootNode().host.getRootNode().host;
const view = Bokeh.index.find_one_by_id(this.dataset.plot);
if (action == 'Reset') view.reset();
if (action == 'Enlarge' && tile.popover) tile.hidePopover();
else if (action == 'Enlarge') {
  tile.popover = 'auto';
  tile.ontoggle = (change) => { if (change.newState == 'closed') tile.popover = null; };
  tile.showPopover();
}
if (action == 'Download') (async () => {
  const {model} = view, quietly = {sync: false};
  const caption = view.parent.parent.parent.model.tags[0] ?? '';
  const handles = model.renderers.filter((each) => each.name == 'handles');
  const bars = model.right.filter((each) => !each.visible);
  const dress = async (on) => {
    for (const each of handles) each.setv({visible: !on}, quietly);
    for (const each of bars) each.setv({visible: on}, quietly);
    for (let k = 0; k < 4; k++) await new Promise(requestAnimationFrame);
  };
  await dress(true);
  const plot = view.export().canvas, sheet = document.createElement('canvas');
  dress(false);
  const head = tile.shadowRoot.querySelector('.ce-heading').shadowRoot, unit = devicePixelRatio;
  Object.assign(sheet, {width: plot.width, height: plot.height + 84 * unit});
  const pen = sheet.getContext('2d'), title = head.querySelector('h3');
  pen.fillStyle = getComputedStyle(tile).backgroundColor;
  pen.fillRect(0, 0, sheet.width, sheet.height);
  pen.drawImage(plot, 0, 44 * unit);
  pen.font = `${13 * unit}px sans-serif`;
  pen.fillStyle = getComputedStyle(title).color;
  pen.fillText(title.innerText, 6 * unit, 17 * unit, sheet.width - 12 * unit);
  let x = 6 * unit;
  for (const entry of head.querySelectorAll('.entries span')) {
    pen.fillStyle = getComputedStyle(entry.firstChild).color;
    pen.fillText(entry.innerText, x, 36 * unit);
    x += pen.measureText(entry.innerText).width + 12 * unit;
  }
  pen.fillStyle = getComputedStyle(title).color;
  [this.dataset.axes, caption].forEach((text, k) => pen.fillText(
    text, 6 * unit, plot.height + (59 + 18 * k) * unit, sheet.width - 12 * unit));
  const link = document.createElement('a');
  const download = `${[model.name, caption].filter(Boolean).join(', ')}.png`;
  Object.assign(link, {href: sheet.toDataURL(), download}).click();
})();
"""
_SHORT = """
const {x, y} = cb_obj, away = cb_obj.event_name == "mouseleave";
const short = (value, digits = 3) => String(Number(value.toPrecision(digits)));
const pixel = (image, extent) => {
  if (!image.data.image.length) return NaN;
  const values = image.data.image[0], [rows, columns] = values.shape;
  const column = Math.floor((x - extent[0]) / (extent[1] - extent[0]) * columns);
  const row = Math.floor((y - extent[2]) / (extent[3] - extent[2]) * rows);
  return column >= 0 && column < columns ? values[row * columns + column] : NaN;
};
"""
# For all plots over the domain at once. The one under the cursor also says where that is.
LINKED = (
    _SHORT
    + """
const decimals = Math.max(2 - Math.floor(Math.log10(extent[1] - extent[0])), 0);
for (const {label, image, curves, axes, plot, percent} of plots) {
  const parts = [], write = (number) => percent ? `${short(100 * number)} %` : short(number, 4);
  if (image && Number.isFinite(pixel(image, extent))) parts.push(write(pixel(image, extent)));
  for (const [name, source] of curves) {
    const value = source.data.y[source.data.x.findIndex((each) => each >= x)];
    if (Number.isFinite(value)) parts.push(`${name} ${write(value)}`.trim());
  }
  const place = axes.map((name, k) => `${name} = ${[x, y][k].toFixed(decimals)}`).join(", ");
  const lines = plot == cb_obj.origin.id ? [place, parts.join(", ")] : [parts.join(", ")];
  const text = lines.filter(Boolean).join("\\n");
  label.setv({text, visible: !away && text != ""});
}
"""
)
# For any other plot: the cell under the cursor, or the point that is nearest on the screen.
ALONE = (
    _SHORT
    + """
const value = (number) => percent ? `${short(100 * number)} %` : short(number, 4);
let text = "";
if (image) {
  const place = cells.map((names, k) => `${axes[k]} = ${names[Math.round([x, y][k])]}`).join(", ");
  const found = pixel(image, extent);
  if (Number.isFinite(found)) text = `${place}\\n${value(found)}`.trim();
} else {
  const {x_scale, y_scale} = Bokeh.index.find_one(cb_obj.origin).frame;
  let least = Infinity;
  for (const [name, {data}] of curves) {
    for (let k = 0; k < data.x.length; k++) {
      const across = x_scale.compute(data.x[k]) - cb_obj.sx;
      const distance = Math.hypot(across, y_scale.compute(data.y[k]) - cb_obj.sy);
      if (distance < least) {
        least = distance;
        text = `${axes[0]} = ${short(data.x[k], 4)}\\n${name || axes[1]}: ${value(data.y[k])}`;
      }
    }
  }
}
label.setv({text, visible: !away && text != ""});
"""
)
HIDE = "label.visible = false"


def listen(plot: Any, drags: bool, report: Report) -> None:
    """Reports the taps on a Bokeh plot, and with `drags` its drags too, which then do not zoom."""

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
    """Returns the HTML of a button with which the arrow keys tap and drag in a plot."""
    words = "Point by keyboard: arrows move, Enter clicks" + (", Space holds" if drags else "")
    script = escape(" ".join(_KEYS.split()))
    handlers = " ".join(f'on{event}="{script}"' for event in ("keydown", "focus", "blur"))
    return (
        f'<button data-drags="{drags or ""}" title="{words}" aria-label="{words}" {handlers}>'
        f'<svg viewBox="0 0 16 16" aria-hidden="true"><path d="{_ICON}"/></svg></button>'
    )


def heading_markup(plot: Plot, colour_of: Callable[[Series], str]) -> str:
    """Returns the HTML of a plot's title, its note and its legend."""
    entries = "".join(
        f'<span><svg viewBox="0 0 16 12" color="{colour_of(each)}" aria-hidden="true">'
        f"{_MARKS[each.style]}</svg>{escape(each.label)}</span>"
        for each in plot.series
        if each.label
    )
    note = f' <span class="remark">{escape(plot.note)}</span>' * bool(plot.note)
    legend = f'<div class="entries">{entries}</div>' * bool(entries)
    return f'<div class="heading"><h3>{escape(plot.title)}{note}</h3>{legend}</div>'


def tools_markup(plot_id: str, plot: Plot) -> str:
    """Returns the HTML of a plot's buttons.

    A map's axes are named outside its canvas, so a download names them in words.
    """
    is_bare = isinstance(plot, Map) and plot.spatial
    axes = escape(f"{plot.x_label} across, {plot.y_label} up") if is_bare else ""
    buttons = "".join(
        f'<button data-action="{name}" title="{name}" aria-label="{name} this plot">'
        f'<svg viewBox="0 0 16 16" aria-hidden="true"><path d="{path}"/></svg></button>'
        for name, path in _ICONS.items()
    )
    buttons += keyboard_button(plot.takes == "drags") if plot.takes else ""
    script = escape(" ".join(_ACT.split()))
    data = f'data-plot="{plot_id}" data-axes="{axes}"'
    return f'<div class="tools" {data} onclick="{script}">{buttons}</div>'
