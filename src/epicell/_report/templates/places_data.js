// Unpack what `choropleth/encoding.py` packed.
async function unpackWords(text) {
  const packed = atob(text), bytes = new Uint8Array(packed.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = packed.charCodeAt(k);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const size = planes.length / 4, words = new Int32Array(size);
  for (let k = 0; k < size; k++) {
    words[k] = planes[k] | (planes[size + k] << 8) | (planes[2 * size + k] << 16) | (planes[3 * size + k] << 24);
  }
  return words;
}

async function unpackFloats(text) {
  return text ? new Float32Array((await unpackWords(text)).buffer) : null;
}

async function unpackIntegers(text) {
  const words = await unpackWords(text);
  for (let k = 0, sum = 0; k < words.length; k++) words[k] = sum = (sum + ((words[k] >>> 1) ^ -(words[k] & 1))) | 0;
  return words;
}

const nPlaces = data.keys.length, nFrames = data.frames?.length ?? 0;
const people = await unpackFloats(data.people);
const shapeOfPlace = await unpackIntegers(data.shapes);
const placeOfShape = new Int32Array(data.nShapes).fill(-1);
shapeOfPlace.forEach((shape, place) => shape >= 0 && (placeOfShape[shape] = place));

function perCapita(count, size) {
  return size > 0 ? (1e5 * count) / size : NaN;
}

async function unpackSeries(series) {
  const codes = await unpackIntegers(series.codes), total = await unpackFloats(series.total);
  const { unit, step } = series, digits = step < 1e-3 ? 7 : step < 1e-2 ? 3 : 2;
  const sizes = data.scenarios.map((_, s) => people?.subarray(s * nPlaces, (s + 1) * nPlaces).reduce((sum, n) => sum + (n || 0), 0));
  // Place -1 stands for all of them.
  function count(scenario, place, frame) {
    if (place < 0) return total ? total[scenario * nFrames + frame] : NaN;
    const code = codes[(scenario * nPlaces + place) * nFrames + frame], size = Math.abs(code) * step;
    if (code === -(2 ** 31)) return NaN;
    return size <= 1 ? code * unit : (Math.sign(code) * unit * Math.exp(size - 1)) / step;
  }
  function value(scenario, place, frame) {
    const size = place < 0 ? sizes[scenario] : people?.[scenario * nPlaces + place];
    return people ? perCapita(count(scenario, place, frame), size) : count(scenario, place, frame);
  }
  return { ...series, isSeries: true, hasTotal: Boolean(total), digits, count, value };
}

async function unpackFigure(figure) {
  const [values, low, high] = await Promise.all([figure.values, figure.low, figure.high].map(unpackFloats));
  const value = (scenario, place) => values[scenario * nPlaces + place];
  const range = (scenario, place) => (low ? [low, high].map((ends) => ends[scenario * nPlaces + place]) : []);
  return { ...figure, digits: 7, value, range };
}

const allSeries = await Promise.all(data.series.map(unpackSeries));
const figures = await Promise.all(data.figures.map(unpackFigure));
const outline = {};
for (const [name, text] of Object.entries(data.outline)) outline[name] = await unpackIntegers(text);
