"""A plot's title, legend and tools as HTML, which wraps, and is far quicker than Bokeh's own."""

from collections.abc import Callable
from html import escape

from explorer.app.gestures import keyboard_button
from explorer.plots.spec import Map, Plot, Series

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
  const caption = model.document.get_model_by_name('caption')?.tags[0] ?? '';
  pen.fillStyle = getComputedStyle(title).color;
  [this.dataset.axes, caption].forEach((text, k) => pen.fillText(
    text, 6 * unit, plot.height + (59 + 18 * k) * unit, sheet.width - 12 * unit));
  const link = document.createElement('a');
  const download = `${[model.name, caption].filter(Boolean).join(', ')}.png`;
  Object.assign(link, {href: sheet.toDataURL(), download}).click();
})();
"""


def heading_markup(plot: Plot, colour_of: Callable[[Series], str]) -> str:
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
    """A map's axes are named outside its canvas, so a download names them in words."""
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
