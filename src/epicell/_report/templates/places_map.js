// The borders are turned into a shape for each pixel, once for each zoom. A frame then only looks
// up colours, so it costs the same for 5 places as for 5,000. Borders are where the shape changes.
const [INSIDE, STRIPE, BORDER, COAST, KINDS] = [0, 1, 2, 3, 4];
const MARGIN = 8, MAX_ZOOM = 64;

function gatherShapes({ x, y, sizes, owners }) {
  const shapes = new Map();
  for (let ring = 0, start = 0; ring < sizes.length; start += sizes[ring++]) {
    const id = owners[ring];
    if (!shapes.has(id)) shapes.set(id, { id, rings: [], left: Infinity, right: 0, top: Infinity, bottom: 0 });
    const shape = shapes.get(id);
    shape.rings.push([start, start + sizes[ring]]);
    for (let k = start; k < start + sizes[ring]; k++) {
      shape.left = Math.min(shape.left, x[k]);
      shape.right = Math.max(shape.right, x[k]);
      shape.top = Math.min(shape.top, y[k]);
      shape.bottom = Math.max(shape.bottom, y[k]);
    }
  }
  return shapes;
}

function packedColour(hex, shade = 1, tint = 0) {
  const [red, green, blue] = [1, 3, 5].map((k) => Math.round(parseInt(hex.slice(k, k + 2), 16) * shade + tint));
  return (255 << 24) | (blue << 16) | (green << 8) | red;
}

class Raster {
  constructor(outline, nShapes) {
    Object.assign(this, { outline, shapes: gatherShapes(outline), palette: new Int32Array(KINDS * (nShapes + 1)) });
    const area = (shape) => (shape.right - shape.left) * (shape.bottom - shape.top);
    this.largestFirst = [...this.shapes.values()].sort((a, b) => area(b) - area(a));
    this.extent = ["right", "bottom"].map((side) => this.largestFirst.reduce((most, shape) => Math.max(most, shape[side]), 1));
    this.centre = this.extent.map((side) => side / 2);
    this.zoom = 1;
    this.inks = new Map();
  }

  resize(width, height) {
    Object.assign(this, { width, height, ids: new Int32Array(width * height), codes: new Int32Array(width * height) });
    this.windings = new Int16Array((width + 1) * height);
    this.image = new ImageData(width, height);
    this.look(this.zoom, this.centre);
  }

  // Set the zoom, and the point of the map that is in the middle.
  look(zoom, centre) {
    const size = [this.width, this.height];
    this.zoom = Math.min(Math.max(zoom, 1), MAX_ZOOM);
    this.scale = this.zoom * Math.min(...size.map((side, k) => (side - 2 * MARGIN) / this.extent[k]));
    this.centre = this.extent.map((side, k) => {
      const half = Math.min(side / 2, (size[k] / 2 - MARGIN) / this.scale);
      return Math.min(Math.max(centre[k], half), side - half);
    });
    this.origin = size.map((side, k) => side / 2 - this.centre[k] * this.scale);
    this.isStale = true;
  }

  // Zoom in on a shape that is too small to see, or move to one that is out of sight.
  reveal(id) {
    const shape = this.shapes.get(id);
    if (!shape) return;
    const side = Math.max(shape.right - shape.left, shape.bottom - shape.top, 1) * this.scale;
    const zoom = this.zoom * Math.max(1, this.width / 30 / side);
    this.look(zoom, [(shape.left + shape.right) / 2, (shape.top + shape.bottom) / 2]);
  }

  boxOf(shape) {
    const pixel = (value, axis) => Math.min(Math.max(Math.round(value * this.scale + this.origin[axis]), 0), axis ? this.height : this.width);
    return [pixel(shape.left, 0), pixel(shape.right, 0), pixel(shape.top, 1), pixel(shape.bottom, 1)];
  }

  // Scanline filling by the nonzero winding rule.
  fill(shape) {
    const { outline: { x, y }, scale, origin: [dx, dy], windings, ids, width } = this;
    const [left, right, top, bottom] = this.boxOf(shape);
    if (left === right || top === bottom) return;
    for (const [start, end] of shape.rings) {
      for (let a = end - 1, b = start; b < end; a = b++) {
        const ya = y[a] * scale + dy, yb = y[b] * scale + dy, turn = ya < yb ? 1 : -1;
        const first = Math.max(Math.round(Math.min(ya, yb)), top), last = Math.min(Math.round(Math.max(ya, yb)), bottom);
        for (let row = first; row < last; row++) {
          const crossing = (x[a] + ((x[b] - x[a]) * (row + 0.5 - ya)) / (yb - ya)) * scale + dx;
          windings[row * (width + 1) + Math.min(Math.max(Math.round(crossing), left), right)] += turn;
        }
      }
    }
    for (let row = top; row < bottom; row++) {
      for (let column = left, winding = 0, k = row * (width + 1) + left; column <= right; column++, k++) {
        winding += windings[k];
        windings[k] = 0;
        if (winding && column < right) ids[row * width + column] = shape.id + 1;
      }
    }
  }

  trace() {
    const { ids, codes, width, height } = this;
    ids.fill(0);
    for (const shape of this.largestFirst) this.fill(shape);
    for (let row = 1; row < height - 1; row++) {
      for (let column = 1, k = row * width + 1; column < width - 1; column++, k++) {
        const id = ids[k], isCoast = !(ids[k - 1] && ids[k + 1] && ids[k - width] && ids[k + width]);
        const kind = isCoast ? COAST : id !== ids[k + 1] || id !== ids[k + width] ? BORDER : (row + column) % 12 < 3 ? STRIPE : INSIDE;
        codes[k] = id && KINDS * id + kind;
      }
    }
    this.isStale = false;
  }

  // Return the colour of each kind of pixel. A shape with no data has stripes.
  inkOf(colour) {
    if (!this.inks.has(colour)) {
      const isDark = parseInt(colour.slice(3, 5), 16) < 110, stripe = colour === data.colours.noData ? packedColour("#f4f5f7") : null;
      const strength = this.shapes.size > 1000 ? 0.16 : 0.42;
      const border = packedColour(colour, 1 - strength, isDark ? 255 * strength : 0);
      this.inks.set(colour, [packedColour(colour), stripe ?? packedColour(colour), border, packedColour(colour, 0.55, 15)]);
    }
    return this.inks.get(colour);
  }

  paint(canvas, colourOf, marked) {
    if (this.isStale) this.trace();
    const { codes, palette, ids, width } = this, pixels = new Int32Array(this.image.data.buffer);
    for (const id of this.shapes.keys()) palette.set(this.inkOf(colourOf(id)), KINDS * (id + 1));
    for (let k = 0; k < codes.length; k++) pixels[k] = palette[codes[k]];
    const context = canvas.getContext("2d");
    context.putImageData(this.image, 0, 0);
    for (const [id, colour, radius] of marked) {
      if (!this.shapes.has(id)) continue;
      const [left, right, top, bottom] = this.boxOf(this.shapes.get(id));
      context.fillStyle = colour;
      for (let row = top; row < bottom; row++) {
        for (let column = left, k = row * width + left; column < right; column++, k++) {
          const isEdge = ids[k] === id + 1 && (ids[k - 1] !== ids[k] || ids[k + 1] !== ids[k] || ids[k - width] !== ids[k] || ids[k + width] !== ids[k]);
          if (isEdge) context.fillRect(column - radius, row - radius, 2 * radius + 1, 2 * radius + 1);
        }
      }
    }
  }

  pixelAt(event) {
    const box = event.target.getBoundingClientRect();
    return [((event.clientX - box.left) / box.width) * this.width, ((event.clientY - box.top) / box.height) * this.height];
  }

  pointAt(event) {
    return this.pixelAt(event).map((pixel, k) => (pixel - this.origin[k]) / this.scale);
  }

  shapeAt(event) {
    const [column, row] = this.pixelAt(event).map(Math.floor);
    return (this.ids[row * this.width + column] ?? 0) - 1;
  }
}
