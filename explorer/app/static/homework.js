// Draws an exported lesson's plots as SVG, and keeps the student's answers. `homework.py` has put
// the data into LESSON, whose plots, arrays and pictures are numbered entries of its album.
const {album} = LESSON;
const WIDTH = 360, HEIGHT = 260, LEFT = 60, TOP = 8, BOTTOM = 38;
const LINES = {line: 2, path: 2, thick: 7, faint: 0.7, dashed: 2, dotted: 2};
const DASHES = {dashed: "6 4", dotted: "2 3"};
const circle = (r) => `m${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
const MARKS = {
  path: circle(2.2), points: circle(3.2), dots: circle(1.1), rings: circle(7),
  crosses: "m-4 -4l8 8m0 -8l-8 8", squares: "m-4.5 -4.5h9v9h-9z",
  star: "m0 -8l2 5.6h6l-4.8 3.6l1.8 5.8l-5 -3.6l-5 3.6l1.8 -5.8l-4.8 -3.6h6z",
};

const make = (parent, tag, attributes = {}, text = "") => {
  const isDrawn = tag == "svg" || parent instanceof SVGElement;
  const child = document.createElementNS(`http://www.w3.org/${isDrawn ? "2000/svg" : "1999/xhtml"}`, tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return parent.appendChild(child);
};

const written = (value, isPercent, digits = 6) => {
  const number = Number((isPercent ? 100 * value : value).toPrecision(digits)), size = Math.abs(number);
  const isFar = size && (size < 1e-3 || size >= 1e5);
  return (isFar ? number.toExponential().replace("+", "") : number) + (isPercent ? " %" : "");
};

const ticksOf = ([low, high], isLog) => {
  const range = (first, last, step) =>
    Array.from({length: Math.floor((last - first) / step + 1e-9) + 1}, (_, k) => first + k * step);
  if (isLog && high > 8 * low) {
    const decades = Math.log10(high / low), steps = decades < 2.2 ? [1, 3] : [1];
    const powers = range(Math.floor(Math.log10(low)), Math.log10(high), Math.ceil(decades / 5));
    return powers.flatMap((p) => steps.map((s) => s * 10 ** p)).filter((e) => low <= e && e <= high);
  }
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = power * [1, 2, 5, 10].find((each) => (high - low) / (each * power) <= 5.5);
  return range(Math.ceil(low / step), high / step, 1).map((k) => k * step);
};

// The span of the values that an axis can show, with a margin.
const spanOf = (arrays, isLog, least, margin) => {
  let low = Infinity, high = -Infinity;
  for (const each of arrays.flatMap((number) => album[number] ?? [])) {
    if (each === null || (isLog && each <= 0)) continue;
    const value = isLog ? Math.log(each) : each;
    low = Math.min(low, value), high = Math.max(high, value);
  }
  if (low > high) [low, high] = [0, 1];
  const pad = Math.max(margin * (high - low), (least - (high - low)) / 2, high > low ? 0 : 0.5);
  return [low - pad, high + pad].map((each) => (isLog ? Math.exp(each) : each));
};

const scaleOf = ([low, high], isLog, from, to) => {
  const warp = isLog ? Math.log : (each) => each;
  return (value) => from + (to - from) * (warp(value ?? NaN) - warp(low)) / (warp(high) - warp(low));
};

const drawSeries = (svg, {style, colour}, points, tops) => {
  const isKnown = ([x, y] = []) => isFinite(x + y);
  const at = ([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`;
  if (style == "band") {
    const outline = [...points, ...tops.reverse()].filter(isKnown).map(at);
    if (outline.length) make(svg, "path", {d: `M${outline.join("L")}z`, fill: colour, opacity: 0.22});
  }
  if (style in LINES) {
    const d = points.map((p, k) => (isKnown(p) ? (isKnown(points[k - 1]) ? "L" : "M") + at(p) : "")).join("");
    const look = {"stroke-width": LINES[style], "stroke-dasharray": DASHES[style] ?? "none"};
    make(svg, "path", {d, fill: "none", stroke: colour, ...look});
  }
  if (style in MARKS) {
    const d = points.filter(isKnown).map((p) => `M${at(p)}${MARKS[style]}`).join("");
    const isOpen = style == "rings" || style == "crosses";
    make(svg, "path", isOpen ? {d, fill: "none", stroke: colour, "stroke-width": 2} : {d, fill: colour});
  }
};

const drawCaption = (figure, plot) => {
  const caption = make(figure, "figcaption");
  make(caption, "b", {}, plot.title);
  caption.append(plot.note ? `: ${plot.note}` : "");
  const legend = make(caption, "div");
  for (const series of plot.series.filter((each) => each.label)) {
    const entry = make(legend, "span"), sample = make(entry, "svg", {viewBox: "0 0 28 16"});
    const points = series.style in MARKS ? [[14, 8]] : [[0, 8], [28, 8]];
    drawSeries(sample, series, points, [[0, 0], [28, 0]]);
    entry.append(series.label);
  }
};

const drawPlot = (holder, plot) => {
  const figure = make(holder, "figure"), isMap = "image" in plot;
  drawCaption(figure, plot);
  const svg = make(figure, "svg", {viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": plot.title});
  const spans = isMap ? [plot.extent.slice(0, 2), plot.extent.slice(2)] : [
    spanOf(plot.series.map((each) => each.x), plot.logs[0], 0, 0.02),
    spanOf(plot.series.flatMap((each) => [each.y, each.top]), plot.logs[1], plot.logs[1] ? 0 : plot.leastSpan, 0.06),
  ];
  let width = WIDTH - LEFT - (isMap ? 70 : 12), height = HEIGHT - TOP - BOTTOM;
  if (plot.isSpatial) {
    const aspect = Math.min(Math.max((spans[0][1] - spans[0][0]) / (spans[1][1] - spans[1][0]), 0.5), 5);
    [width, height] = [Math.min(width, height * aspect), Math.min(height, width / aspect)];
  }
  const bottom = TOP + height, frame = {x: LEFT, y: TOP, width, height};
  const x = scaleOf(spans[0], plot.logs[0], LEFT, LEFT + width), y = scaleOf(spans[1], plot.logs[1], bottom, TOP);
  const text = (at, words, anchor, more = {}) => make(svg, "text", {x: at[0], y: at[1], "text-anchor": anchor, ...more}, words);
  const rule = (d) => isMap || make(svg, "path", {d, stroke: "#e1e6ec"});
  for (const tick of ticksOf(spans[0], plot.logs[0])) {
    rule(`M${x(tick)} ${TOP}V${bottom}`);
    text([x(tick), bottom + 15], written(tick), "middle");
  }
  for (const tick of ticksOf(spans[1], plot.logs[1])) {
    rule(`M${LEFT} ${y(tick)}h${width}`);
    text([LEFT - 4, y(tick) + 4], written(tick, plot.percent && !isMap), "end");
  }
  text([LEFT + width / 2, bottom + 32], plot.axes[0], "middle");
  text([0, 0], plot.axes[1], "middle", {transform: `translate(13 ${TOP + height / 2}) rotate(-90)`});
  if (isMap) make(svg, "image", {...frame, href: album[plot.image], preserveAspectRatio: "none"});
  if ("bar" in plot) {
    const left = LEFT + width + 6, shade = scaleOf(plot.limits, plot.logColours, bottom, TOP);
    make(svg, "image", {...frame, x: left, width: 10, href: album[plot.bar], preserveAspectRatio: "none"});
    for (const tick of ticksOf(plot.limits, plot.logColours)) {
      text([left + 14, shade(tick) + 4], written(tick, plot.percent), "start");
    }
  }
  make(svg, "rect", {...frame, fill: "none", stroke: "#b8c0cb"});
  for (const series of plot.series) {
    const along = (values) => (album[values] ?? []).map((each, k) => [x(album[series.x][k]), y(each)]);
    drawSeries(svg, series, along(series.y), along(series.top));
  }
};

// Each answer has a key of its own, so that a second tab overwrites only what is typed in it.
const kept = document.querySelector("#kept");
const keep = (box, name) => {
  const key = `coefficient-explorer ${LESSON.page} ${name}`;
  const complain = () => (kept.textContent = "This browser does not keep your answers. Download them before you leave.");
  const restore = () => (box.value = localStorage.getItem(key) ?? box.value);
  try {
    restore();
  } catch {
    complain();
  }
  addEventListener("storage", (event) => event.key == key && (restore(), box.onchange?.()));
  box.addEventListener("input", () => {
    try {
      localStorage.setItem(key, box.value);
    } catch {
      complain();
    }
  });
};

const sections = [...document.querySelectorAll("section")];
const slidersOf = (number) => [...sections[number].querySelectorAll("input[type=range]")];
LESSON.steps.forEach(({sliders, states}, number) => {
  const section = sections[number], inputs = slidersOf(number);
  const show = (moved) => {
    const key = () => inputs.map((each) => each.value).join();
    // Where the combinations are too many, the sliders move one at a time.
    if (!(key() in states)) inputs.forEach((each, k) => each == moved || (each.value = sliders[k].start));
    const state = states[key()];
    inputs.forEach((each, k) => {
      const words = sliders[k].texts[each.value];
      each.parentNode.querySelector("output").textContent = words;
      each.setAttribute("aria-valuetext", words);
    });
    section.querySelector("h3").textContent = state.headline;
    section.querySelector(".remark").textContent = state.text;
    for (const [place, plots] of [[".data .plots", state.data], [".result", state.plots]]) {
      const holder = section.querySelector(place);
      holder.replaceChildren();
      for (const each of plots) drawPlot(holder, album[each]);
    }
  };
  const isHandedIn = LESSON.challenge && number == LESSON.steps.length - 1;
  inputs.forEach((each, k) => {
    if (isHandedIn) keep(each, `weight ${k}`);
    each.oninput = each.onchange = () => show(each);
  });
  show();
  // Data that the step before has shown start folded.
  const first = (step) => step && String(step.states[step.sliders.map((each) => each.start).join()].data);
  section.querySelector(".data").open = first(LESSON.steps[number]) != first(LESSON.steps[number - 1]);
});

const student = document.querySelector("#student"), boxes = [...document.querySelectorAll("textarea")];
keep(student, "student");
for (const box of boxes) keep(box, box.dataset.step);
document.querySelector("#download").onclick = () => {
  if (!student.value.trim()) {
    kept.textContent = "Type your name first.";
    return student.focus();
  }
  const {format, lesson, page} = LESSON, last = LESSON.steps.length - 1;
  const file = {format, lesson, page, student: student.value, saved: new Date().toISOString()};
  file.answers = Object.fromEntries(boxes.map((box) => [box.dataset.step, box.value]));
  if (LESSON.challenge) {
    const [alpha1, alpha2] = slidersOf(last).map((each, k) => Number(LESSON.steps[last].sliders[k].texts[each.value]));
    file.challenge = {name: LESSON.challenge, alpha1, alpha2};
  }
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([JSON.stringify(file, null, 1)], {type: "application/json"}));
  link.download = `${student.value.trim()}, ${lesson}`.replace(/[^\p{L}\p{N}, -]+/gu, "-").slice(0, 100) + ".json";
  link.click();
  kept.textContent = "Hand in the file that your browser has just saved.";
};
