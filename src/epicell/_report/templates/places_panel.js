// What stands beside the map: the legend, a place's curve and figures, and lists of places.
const words = data.words, formats = new Map();

// Show three digits or all the whole ones, but no more than the page keeps.
function number(value, kept = 21) {
  const digits = Math.min(Math.max(Math.floor(Math.log10(Math.abs(value))) + 1, 3), kept);
  if (!formats.has(digits)) formats.set(digits, new Intl.NumberFormat(document.documentElement.lang, { maximumSignificantDigits: digits }));
  return formats.get(digits).format(value);
}

function textOf(view, value, isShort = false) {
  if (Number.isNaN(value)) return words.noData;
  if (view.labels) return view.labels[value]?.[Number(isShort)] ?? view.scale.none;
  return number(value, view.digits);
}

function colourOf({ scale, labels }, value) {
  if (Number.isNaN(value)) return data.colours.noData;
  if (scale.none && (labels ? value === Infinity : value <= 0)) return data.colours.none;
  let k = 0;
  while (value >= scale.breaks[k] * (1 - 1e-6)) k++;
  return scale.colours[k];
}

function nameOf(place) {
  if (place < 0) return [words.all];
  const name = data.names[place], key = data.keys[place];
  const details = [key === name ? "" : key, shapeOfPlace[place] < 0 ? words.offMap : ""].filter(Boolean);
  return [`${name} `, element("small", details.join(" · "))];
}

function withClass(className, node) {
  return Object.assign(node, { className });
}

function legendOf({ scale, labels }, hasGaps) {
  const classes = scale.colours.map((colour, k) => element("span", swatch(colour), element("small", scale.labels[k - 1] ?? "")));
  const parts = [withClass("classes", element("div", ...classes))];
  if (scale.none) parts[labels ? "push" : "unshift"](element("span", swatch(data.colours.none), scale.none));
  const stripes = `repeating-linear-gradient(135deg, ${data.colours.noData} 0 3px, #f4f5f7 3px 4.3px)`;
  if (hasGaps) parts.push(element("span", swatch(stripes), words.noData));
  return [element("b", scale.title), element("div", ...parts)];
}

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// Return a place's curve in each scenario. Rates are drawn over those of all places, dashed.
function curveOf(series, place, onFrame) {
  const lineOf = (scenario, at) => data.frames.map((_, frame) => series.value(scenario, at, frame));
  const lines = data.scenarios.map(([, colour], s) => ({ values: lineOf(s, place), colour, kind: "" }));
  const hasContext = people && place >= 0 && series.hasTotal && lines.length === 1;
  if (hasContext) lines.unshift({ values: lineOf(0, -1), colour: "#5a6472", kind: "dashed" });
  const highest = Math.max(...lines.map(({ values }) => Math.max(0, ...values.filter(Number.isFinite)))) || 1;
  const power = 10 ** Math.floor(Math.log10(highest / 4)), spacing = power * [1, 2, 5, 10].find((m) => power * m >= highest / 4);
  const levels = Array.from({ length: Math.ceil(highest / spacing) + 1 }, (_, k) => k * spacing);
  const [width, height, top] = [310, 190, 8], [right, bottom] = [width - 14, height - 36];
  const left = 10 + 6.2 * Math.max(...levels.map((level) => number(level).length));
  const x = (position) => left + ((right - left) * position) / (data.frames.at(-1) || 1);
  const y = (value) => bottom - ((bottom - top) * Math.max(value, 0)) / levels.at(-1);
  // A gap in the data is a gap in the line, and a value between two gaps is a dot.
  const pathOf = (values) =>
    values.map((value, k) => (Number.isNaN(value) ? "" : `${Number.isFinite(values[k - 1]) ? "L" : "M"}${x(data.frames[k])} ${y(value)}h0`)).join("");
  const cursor = svg("line", { class: "mark", y1: top, y2: bottom });
  const chart = svg(
    "svg",
    { class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": series.scale.title },
    ...levels.flatMap((level) => [
      svg("line", { class: level ? "rule" : "axis", x1: left, x2: right, y1: y(level), y2: y(level) }),
      svg("text", { x: left - 6, y: y(level) + 4, "text-anchor": "end" }, number(level)),
    ]),
    ...data.ticks.flatMap(([position, label]) => [
      svg("line", { class: "axis", x1: x(position), x2: x(position), y1: bottom, y2: bottom + 4 }),
      svg("text", { x: x(position), y: bottom + 16, "text-anchor": "middle" }, label),
    ]),
    svg("text", { x: (left + right) / 2, y: height - 4, "text-anchor": "middle" }, data.axisTitle),
    ...lines.map(({ values, colour, kind }) => svg("path", { d: pathOf(values), stroke: colour, class: kind })),
    cursor,
  );
  const frameAt = (event) => {
    const box = chart.getBoundingClientRect(), at = ((event.clientX - box.left) / box.width) * width;
    return nearest(nFrames, (k) => Math.abs(x(data.frames[k]) - at));
  };
  chart.onpointermove = (event) => showTip(event, data.moments[frameAt(event)], readings(series, place, frameAt(event), data.scenarios.keys()));
  chart.onpointerleave = () => (tip.hidden = true);
  chart.onclick = (event) => onFrame(frameAt(event));
  const entries = hasContext ? [[swatch("none", "line"), words.all]] : data.scenarios.filter(([title]) => title).map(([title, colour]) => [swatch(colour), title]);
  const key = withClass("key", element("ul", ...entries.map((entry) => element("li", ...entry))));
  const moveTo = (frame) => ["x1", "x2"].forEach((end) => cursor.setAttribute(end, x(data.frames[frame])));
  return { nodes: [element("small", series.scale.title), chart, key], moveTo };
}

// Return the rows of a tip: a place's value in some scenarios.
function readings(view, place, frame, scenarios) {
  return [...scenarios].map((scenario) => {
    const value = view.value(scenario, place, frame), title = data.scenarios[scenario][0];
    const row = [swatch(colourOf(view, value)), `${title || view.title}: `];
    const count = view.isSeries && people ? view.count(scenario, place, frame) : NaN;
    if (Number.isNaN(count)) return [...row, textOf(view, value)];
    return [...row, `${number(count, view.digits)} `, element("small", Number.isNaN(value) ? "" : `(${textOf(view, value)} ${words.per})`)];
  });
}

function figuresOf(place, scenarios) {
  const cell = (figure, scenario) => {
    const [low, high] = figure.range(scenario, place), range = low < high ? `${textOf(figure, low, true)} – ${textOf(figure, high, true)}` : "";
    return withClass("number", element("td", textOf(figure, figure.value(scenario, place), scenarios.length > 1), element("small", range)));
  };
  const rows = figures.map((figure) => element("tr", element("td", figure.labels && scenarios.length > 1 ? figure.scale.title : figure.title), ...scenarios.map((s) => cell(figure, s))));
  const titles = scenarios.map((s) => withClass("number", element("th", data.scenarios[s][0])));
  return element("table", element("tbody", ...(scenarios.length > 1 ? [element("tr", element("th"), ...titles)] : []), ...rows));
}

function listItem(place, onChoose, before = [], after = []) {
  const button = element("button", ...before, element("span", ...nameOf(place)), ...after);
  Object.assign(button, { type: "button", onclick: () => onChoose(place) });
  return element("li", button);
}

function rankingOf(view, scenario, frame, onChoose) {
  const values = Float64Array.from(data.keys, (_, place) => view.value(scenario, place, frame));
  const ranked = [...values.keys()].filter((place) => (view.labels ? values[place] < Infinity : values[place] > 0));
  ranked.sort((a, b) => (view.labels ? values[a] - values[b] : values[b] - values[a]));
  const items = ranked.slice(0, 5).map((place) => listItem(place, onChoose, [swatch(colourOf(view, values[place]))], [element("data", textOf(view, values[place]))]));
  const details = [data.scenarios[scenario][0], view.isSeries && people ? words.per : ""].filter(Boolean).join(" · ");
  return items.length ? [element("h3", `${view.labels ? words.earliest : words.highest} `, element("small", details)), element("ol", ...items)] : [];
}

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();
const foldedNames = data.names.map(folded), foldedKeys = data.keys.map(folded);

// Return the places whose name or key holds some text: first those that are it, or start with it.
function placesLike(text) {
  const query = folded(text), score = (name) => (name === query ? 3 : name.startsWith(query) ? 2 : name.includes(query) ? 1 : 0);
  const scores = foldedNames.map((name, place) => Math.max(score(name), score(foldedKeys[place])));
  return [...scores.keys()].filter((place) => scores[place]).sort((a, b) => scores[b] - scores[a]).slice(0, 8);
}
