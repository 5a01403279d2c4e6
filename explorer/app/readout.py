"""The values under the cursor, with their coordinates. It all happens in the browser."""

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
