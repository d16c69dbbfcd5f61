// The state of the map of places, and its controls.
const section = document.getElementById("places"), find = (selector) => section.querySelector(selector);
const canvases = [...section.querySelectorAll("canvas")];
const controls = find(".controls"), [play, slider, clock] = controls.children;
const [zoomIn, zoomOut] = find(".zoom").children, search = find("[type=search]"), matches = find(".matches");
const views = [...allSeries, ...figures.filter((figure) => figure.scale)].sort((a, b) => Boolean(a.isMinor) - Boolean(b.isMinor));
const tabs = views.map(({ title }, k) => Object.assign(element("button", title), { type: "button", onclick: () => showView(k) }));
const raster = new Raster(outline, data.nShapes);
const scenarios = canvases.map((_, k) => k);
const PLAY_MILLISECONDS = 15_000, MAX_HEIGHT = 600;
let view = views[0], frame = data.first ?? 0, chosen = -1, hovered = -1, curve = null, timer = 0, request = 0;

function paint() {
  request ||= requestAnimationFrame(() => {
    request = 0;
    const marked = [[hovered, "#1c2430", 1], [shapeOfPlace[chosen], "#fff", 2.5], [shapeOfPlace[chosen], "#1c2430", 1]];
    canvases.forEach((canvas, k) => {
      const colour = (shape) => colourOf(view, placeOfShape[shape] < 0 ? NaN : view.value(scenarios[k], placeOfShape[shape], frame));
      raster.paint(canvas, colour, marked);
    });
    [zoomOut.disabled, zoomIn.disabled] = [raster.zoom === 1, raster.zoom === MAX_ZOOM];
    find(".maps").classList.toggle("zoomed", raster.zoom > 1);
    section.dataset.painted = `${views.indexOf(view)} ${frame}`;
  });
}

function showFrame(next) {
  slider.value = frame = next;
  clock.value = data.moments?.[frame] ?? "";
  curve?.moveTo(frame);
  const hasGaps = Object.keys(data.otherShapes).length || placeOfShape.some((place) => Number.isNaN(view.value(scenarios.at(-1), place, frame)));
  find(".legend").replaceChildren(...legendOf(view, hasGaps));
  find(".ranking").replaceChildren(...rankingOf(view, scenarios.at(-1), frame, reveal));
  paint();
}

function choose(place) {
  chosen = place;
  const series = view.isSeries ? view : allSeries[0], hasSubject = place >= 0 || series?.hasTotal;
  curve = series && hasSubject ? curveOf(series, place, showFrame) : null;
  find(".chosen").replaceChildren(...(hasSubject ? nameOf(place) : []));
  find(".curve").replaceChildren(...(curve?.nodes ?? []));
  find(".figures").replaceChildren(...(place >= 0 && figures.length ? [figuresOf(place, scenarios)] : []));
  showFrame(frame);
}

function reveal(place) {
  [search.value, matches.hidden] = ["", true];
  raster.reveal(shapeOfPlace[place]);
  choose(place);
}

function showView(k) {
  view = views[k];
  tabs.forEach((tab, other) => tab.setAttribute("aria-pressed", other === k));
  find(".about").textContent = view.about;
  controls.classList.toggle("idle", (play.disabled = slider.disabled = !view.isSeries));
  if (!view.isSeries) pause();
  choose(chosen);
}

function pause() {
  clearInterval(timer);
  [timer, play.textContent] = [0, words.play];
}

play.onclick = () => {
  if (timer) return pause();
  // It starts from the beginning, unless it was paused on its way.
  if (frame === nFrames - 1 || frame === data.first) showFrame(0);
  const first = frame, began = performance.now(), pace = Math.min(PLAY_MILLISECONDS / nFrames, 400);
  play.textContent = words.pause;
  timer = setInterval(() => {
    showFrame(Math.min(first + Math.round((performance.now() - began) / pace), nFrames - 1));
    if (frame === nFrames - 1) pause();
  }, Math.max(pace, 50));
};
slider.oninput = () => (pause(), showFrame(Number(slider.value)));
find("select")?.addEventListener("change", ({ target }) => ((scenarios[1] = target.selectedIndex + 1), choose(chosen)));

search.oninput = () => {
  const items = placesLike(search.value).map((place) => listItem(place, reveal));
  matches.replaceChildren(...(items.length ? items : [element("li", element("small", words.noMatch))]));
  matches.hidden = !search.value.trim();
};
search.onkeydown = ({ key }) => key === "Enter" && !matches.hidden && matches.querySelector("button")?.click();

// Zoom by a factor, so that a point of the map stays where it is.
function zoomBy(factor, fixed = raster.centre) {
  const zoom = Math.min(Math.max(raster.zoom * factor, 1), MAX_ZOOM);
  raster.look(zoom, fixed.map((at, k) => at + ((raster.centre[k] - at) * raster.zoom) / zoom));
  paint();
}
zoomIn.onclick = () => zoomBy(2);
zoomOut.onclick = () => zoomBy(0.5);

canvases.forEach((canvas) => {
  let grip = null;
  canvas.onpointerdown = (event) => {
    grip = { point: raster.pointAt(event), x: event.clientX, y: event.clientY, isDrag: false };
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (grip && event.buttons && raster.zoom > 1 && (grip.isDrag ||= Math.hypot(event.clientX - grip.x, event.clientY - grip.y) > 4)) {
      raster.look(raster.zoom, raster.pointAt(event).map((at, k) => raster.centre[k] + grip.point[k] - at));
      tip.hidden = true;
      return paint();
    }
    const shape = raster.shapeAt(event), place = placeOfShape[shape];
    if (shape !== hovered) (hovered = shape), paint();
    if (shape < 0) tip.hidden = true;
    else if (place < 0) showTip(event, data.otherShapes[shape], [[words.noData]]);
    else showTip(event, data.names[place], readings(view, place, frame, scenarios));
  };
  canvas.onpointerleave = () => (([hovered, tip.hidden] = [-1, true]), paint());
  canvas.onclick = (event) => grip?.isDrag || choose(placeOfShape[raster.shapeAt(event)] ?? -1);
  canvas.ondblclick = (event) => zoomBy(2, raster.pointAt(event));
  canvas.onwheel = (event) => {
    if (!event.ctrlKey && !event.metaKey) return; // A plain wheel scrolls the page.
    event.preventDefault();
    zoomBy(2 ** Math.max(-0.5, Math.min(0.5, -event.deltaY / 100)), raster.pointAt(event));
  };
});

function fit() {
  const width = canvases[0].parentElement.clientWidth, density = Math.max(2, Math.min(devicePixelRatio, 3));
  if (!width || Math.round(width * density) === raster.width) return;
  const height = Math.min(Math.max((width * raster.extent[1]) / raster.extent[0], width / 2), MAX_HEIGHT);
  raster.resize(Math.round(width * density), Math.round(height * density));
  for (const canvas of canvases) [canvas.width, canvas.height] = [raster.width, raster.height];
  paint();
}

if (tabs.length > 1) find(".tabs").append(...tabs);
[controls.hidden, slider.max] = [nFrames < 2, Math.max(nFrames - 1, 0)];
raster.resize(1, 1);
fit();
new ResizeObserver(fit).observe(find(".maps"));
showView(0);
