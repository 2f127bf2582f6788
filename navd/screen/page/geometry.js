// The plane that everything is drawn on: Mercator, with x east and y south.

const RADIUS = 6371008.8;
export const RADIANS = Math.PI / 180;

const northing = (lat) => Math.log(Math.tan(Math.PI / 4 + (lat * RADIANS) / 2));

// A unit is a metre at the centre. Canvas paths are single precision, so they must stay near it.
export class Plane {
  constructor(lat, lon) {
    Object.assign(this, { lat, lon, scale: RADIUS * Math.cos(lat * RADIANS), top: northing(lat) });
  }

  point(lat, lon) {
    return [turn(this.lon, lon) * RADIANS * this.scale, (this.top - northing(lat)) * this.scale];
  }

  place([x, y]) {
    const lat = Math.atan(Math.sinh(this.top - y / this.scale)) / RADIANS;
    return { lat, lon: turn(0, this.lon + x / this.scale / RADIANS) };
  }

  // The points of a GeoJSON LineString, or of an encoded polyline.
  line(geometry, precision = 1e6) {
    if (geometry.coordinates) return geometry.coordinates.map(([lon, lat]) => this.point(lat, lon));
    return wholeNumbersOf(geometry).map(([lat, lon]) => this.point(lat / precision, lon / precision));
  }
}

function wholeNumbersOf(polyline) {
  const points = [];
  const sums = [0, 0];
  for (let at = 0, axis = 0, value = 0, shift = 0; at < polyline.length; at++) {
    const bits = polyline.charCodeAt(at) - 63;
    value |= (bits & 31) << shift;
    shift += 5;
    if (bits >= 32) continue;
    sums[axis] += value & 1 ? ~(value >> 1) : value >> 1;
    if (axis) points.push([...sums]);
    [axis, value, shift] = [1 - axis, 0, 0];
  }
  return points;
}

function lettersOf(number) {
  let [letters, value] = ["", number < 0 ? ~(number << 1) : number << 1];
  for (; value >= 32; value >>= 5) letters += String.fromCharCode((32 | (value & 31)) + 63);
  return letters + String.fromCharCode(value + 63);
}

// A polyline with every second point left out, as often as it takes to make it short enough.
export function thinned(polyline, mostLetters) {
  if (polyline.length <= mostLetters) return polyline;
  const points = wholeNumbersOf(polyline).filter((_, at, all) => at % 2 === 0 || at === all.length - 1);
  const steps = points.flatMap((point, at) => point.map((number, axis) => number - (points[at - 1]?.[axis] ?? 0)));
  return thinned(steps.map(lettersOf).join(""), mostLetters);
}

export function gapToLine(point, points) {
  return points.slice(1).reduce((least, end, at) => {
    const [start, length] = [points[at], gap(points[at], end) || 1];
    const along = (point[0] - start[0]) * (end[0] - start[0]) + (point[1] - start[1]) * (end[1] - start[1]);
    return Math.min(least, gap(point, between(start, end, Math.max(0, Math.min(1, along / length ** 2)))));
  }, Infinity);
}

export const gap = (a, b) => Math.hypot(b[0] - a[0], b[1] - a[1]);
export const between = (a, b, part) => [a[0] + part * (b[0] - a[0]), a[1] + part * (b[1] - a[1])];
export const turn = (from, to) => ((((to - from) % 360) + 540) % 360) - 180;

export function boundsOf(points) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const [x, y] of points) {
    box[0] = Math.min(box[0], x);
    box[1] = Math.min(box[1], y);
    box[2] = Math.max(box[2], x);
    box[3] = Math.max(box[3], y);
  }
  return box;
}

export const overlap = (a, b) => a[0] <= b[2] && b[0] <= a[2] && a[1] <= b[3] && b[1] <= a[3];

export function lengthsAlong(points) {
  let total = 0;
  return points.map((point, at) => (total += at ? gap(points[at - 1], point) : 0));
}

// The index of the last of the sorted values that is no more than `value`, or 0.
export function lastUpTo(values, value) {
  let [low, high] = [0, values.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (values[middle] <= value) low = middle;
    else high = middle - 1;
  }
  return low;
}

export function pointAlong(points, lengths, length) {
  const at = Math.min(lastUpTo(lengths, length), points.length - 2);
  const part = (length - lengths[at]) / (lengths[at + 1] - lengths[at] || 1);
  return between(points[at], points[at + 1], Math.max(0, Math.min(1, part)));
}

// Where the map is looked at from. `point` is drawn at `anchor`, with `bearing` upwards.
export class Camera {
  point = [0, 0];
  anchor = [0, 0];
  metresPerPixel = 1.4;
  bearing = 0;
  size = [1, 1];

  toScreen([x, y]) {
    const [dx, dy] = [
      (x - this.point[0]) / this.metresPerPixel,
      (y - this.point[1]) / this.metresPerPixel,
    ];
    const [cos, sin] = [Math.cos(this.bearing * RADIANS), Math.sin(this.bearing * RADIANS)];
    return [this.anchor[0] + dx * cos + dy * sin, this.anchor[1] - dx * sin + dy * cos];
  }

  toPlane([x, y]) {
    const [dx, dy] = [
      (x - this.anchor[0]) * this.metresPerPixel,
      (y - this.anchor[1]) * this.metresPerPixel,
    ];
    const [cos, sin] = [Math.cos(this.bearing * RADIANS), Math.sin(this.bearing * RADIANS)];
    return [this.point[0] + dx * cos - dy * sin, this.point[1] + dx * sin + dy * cos];
  }

  view() {
    const [width, height] = this.size;
    return boundsOf(
      [
        [0, 0],
        [width, 0],
        [0, height],
        [width, height],
      ].map((corner) => this.toPlane(corner)),
    );
  }

  // Zooms by a factor, keeping what is at a pixel there.
  zoom(factor, pixel) {
    [this.point, this.anchor] = [this.toPlane(pixel), pixel];
    this.metresPerPixel = Math.max(0.25, Math.min(2000, this.metresPerPixel / factor));
  }

  // Shows a box of the plane, north up, inside a box of pixels.
  fit(box, [left, top, right, bottom]) {
    this.point = between(box.slice(0, 2), box.slice(2), 0.5);
    this.anchor = [(left + right) / 2, (top + bottom) / 2];
    this.metresPerPixel = Math.max(
      (box[2] - box[0]) / (right - left),
      (box[3] - box[1]) / (bottom - top),
      0.8,
    );
    this.bearing = 0;
  }
}
