// Draws roads, their names, lines and markers on a canvas.

import { RADIANS, boundsOf, gap, lengthsAlong, overlap, pointAlong } from "./geometry.js";

export const THEMES = {
  day: {
    land: "#ecebe4",
    areas: { green: "#d3e6c0", wood: "#bcd9a9", sea: "#a8cdee", water: "#a8cdee" },
    railway: "#a9aeb5",
    text: "#3a4450",
    halo: "#ffffff",
    town: "#566270",
    arrow: "#b4bac1",
    fills: ["#f6b35c", "#fbd987", "#ffffff", "#ffffff", "#f9f9f6"],
    edges: ["#d58f35", "#dab55c", "#bfbdb3", "#d2d0c6", "#dbd9d0"],
    ferry: "#7aa7d9",
    route: "#2b7ff5",
    routeEdge: "#124fae",
    other: "#a9c2e6",
    otherEdge: "#6f8db8",
  },
  night: {
    land: "#141b24",
    areas: { green: "#172620", wood: "#152a1f", sea: "#0f2c4a", water: "#0f2c4a" },
    railway: "#4b5563",
    text: "#b9c5d2",
    halo: "#141b24",
    town: "#d3dce6",
    arrow: "#66778b",
    fills: ["#a67c40", "#7d7459", "#4a5a6d", "#344150", "#26303c"],
    edges: ["#141b24", "#141b24", "#141b24", "#141b24", "#141b24"],
    ferry: "#3c5f88",
    route: "#4a9bff",
    routeEdge: "#0e3d84",
    other: "#56729a",
    otherEdge: "#24364f",
  },
};
export const JAM_COLOURS = { general: "#f5a623", jam: "#e5392f", heavy_jam: "#8f1620", closed: "#d3312b" };

// From most to least important: each rank's width in pixels at a metre a pixel, and its least width.
const WIDTHS = [
  [15, 2.6],
  [14, 2],
  [12, 1.4],
  [8.5, 1],
  [4.5, 0.8],
];
const RANKS = {
  motorway: 0,
  trunk: 0,
  primary: 1,
  secondary: 2,
  tertiary: 2,
  service: 4,
  track: 4,
};
const NAMED_BELOW = [14, 9, 5, 2.6, 0]; // metres a pixel
const FONT = 'system-ui, "Noto Sans", "Noto Sans CJK SC", sans-serif';
const [MOST_NAMES, MOST_SHIELDS] = [22, 8];
const SHIELDS = ["#1b5bb5", "#1f7a4d", "#5d6875"]; // by rank
const SHIELDED_BELOW = [400, 60, 12]; // metres a pixel

// A road as `map.roads` gives it, made ready to draw.
export function prepareRoad(plane, { kind, name, ref, oneway, level, geometry }) {
  const points = plane.line(geometry);
  const rank = RANKS[kind] ?? 3;
  return {
    kind,
    name: name === ref ? "" : name,
    number: ref?.split(";")[0],
    oneway,
    level,
    rank,
    points,
    box: boundsOf(points),
    lengths: lengthsAlong(points),
  };
}

export function prepareFeature(plane, { kind, lines }) {
  const rings = lines.map((line) => plane.line(line, 1e5));
  return { kind, rings, box: boundsOf(rings[0]) };
}

export class Painter {
  #stamps = new Map();

  constructor(canvas, camera) {
    Object.assign(this, { canvas, camera, theme: THEMES.day });
    this.context = canvas.getContext("2d", { alpha: false });
  }

  clear() {
    const { canvas, context, camera } = this;
    camera.size = [canvas.clientWidth, canvas.clientHeight];
    const [width, height] = camera.size.map((pixels) => Math.round(pixels * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height)
      Object.assign(canvas, { width, height });
    this.#usePixels();
    context.fillStyle = this.theme.land;
    context.fillRect(0, 0, ...camera.size);
    this.view = camera.view();
    this.taken = [];
  }

  features(all) {
    const { context, theme } = this;
    const seen = all.filter((feature) => overlap(feature.box, this.view));
    const ringsOf = (kind) => seen.flatMap((own) => (own.kind === kind ? own.rings : []));
    this.#usePlane();
    // One path for each kind, or seams would show between the pieces of a large area.
    for (const [kind, colour] of Object.entries(theme.areas)) {
      context.beginPath();
      for (const ring of ringsOf(kind)) ring.forEach(([x, y], at) => (at ? context.lineTo(x, y) : context.moveTo(x, y)));
      context.fillStyle = colour;
      context.fill();
    }
    this.#stroke(ringsOf("river"), theme.areas.water, Math.max(this.#width(4), 1.2));
    this.#stroke(ringsOf("railway"), theme.railway, Math.max(this.#width(4) / 2, 1));
  }

  // The next turn, along the route.
  arrow(points, pixels) {
    const [tip, edge] = [points.at(-1), "#17212b"];
    const before = points.findLast((point) => gap(point, tip) > this.camera.metresPerPixel);
    if (!before) return;
    const bearing = Math.atan2(tip[0] - before[0], before[1] - tip[1]) / RADIANS;
    this.line(points, edge, pixels + 4);
    this.at(tip, bearing, () => this.shape("M0-15 11 2H-11z", "#fff", edge, 4));
    this.line(points, "#fff", pixels);
  }

  roads(all) {
    const scale = this.camera.metresPerPixel;
    this.seen = all.filter((road) => overlap(road.box, this.view));
    this.#usePlane();
    const groups = WIDTHS.map(() => []);
    for (const road of this.seen) {
      if (road.kind === "ferry") this.#stroke([road.points], this.theme.ferry, 2, [6, 6]);
      else if (road.level < 0)
        this.#stroke([road.points], this.theme.arrow, this.#width(road.rank) / 2, [5, 6]);
      else groups[road.rank].push(road.points);
    }
    const ranks = [4, 3, 2, 1, 0];
    const isEdged = (rank) => this.theme.edges[rank] !== this.theme.land && this.#width(rank) > 2.5;
    for (const rank of ranks.filter(isEdged))
      this.#stroke(groups[rank], this.theme.edges[rank], this.#width(rank) + 2);
    for (const rank of ranks) {
      const isFaint = !isEdged(rank) && this.theme === THEMES.day; // white alone would not show
      this.#stroke(
        groups[rank],
        (isFaint ? this.theme.edges : this.theme.fills)[rank],
        this.#width(rank),
      );
    }
    if (scale < 1.3) this.#oneWays();
  }

  line(points, colour, pixels, dashes) {
    this.#usePlane();
    this.#stroke([points], colour, pixels, dashes);
  }

  // Keeps names off a box of pixels.
  reserve(box) {
    this.taken.push(box);
  }

  names(towns) {
    const { camera } = this;
    if (camera.metresPerPixel > 4) {
      for (const town of towns) {
        if (town.kind === "hamlet" && camera.metresPerPixel > 12) continue;
        this.#label(
          town.name,
          camera.toScreen(town.point),
          0,
          this.theme.town,
          town.kind === "city" ? 17 : 13.5,
          14,
        );
      }
    }
    this.#shields();
    const named = this.seen.filter(
      (road) => road.name && camera.metresPerPixel < NAMED_BELOW[road.rank],
    );
    named.sort((a, b) => a.rank - b.rank || b.lengths.at(-1) - a.lengths.at(-1));
    const written = new Set();
    for (const road of named) {
      if (written.size === MOST_NAMES) break;
      if (!written.has(road.name) && this.#nameRoad(road)) written.add(road.name);
    }
  }

  // Draws in pixels about a point of the plane, turned to a compass bearing if one is given.
  at(point, bearing, draw) {
    this.#usePixels();
    this.context.translate(...this.camera.toScreen(point));
    if (bearing !== null) this.context.rotate((bearing - this.camera.bearing) * RADIANS);
    draw(this.context);
  }

  shape(path, fill, edge = "#fff", pixels = 3) {
    Object.assign(this.context, {
      fillStyle: fill,
      strokeStyle: edge,
      lineWidth: pixels,
      lineJoin: "round",
    });
    this.context.setLineDash([]);
    this.context.stroke(new Path2D(path));
    this.context.fill(new Path2D(path));
  }

  car(point, heading, isEstimated) {
    this.at(point, heading, () => {
      this.shape("M-21 0a21 21 0 1 0 42 0a21 21 0 1 0-42 0", "#fff", "#0003", 4);
      this.shape("M0-14 11 11 0 5-11 11z", isEstimated ? "#8794a3" : "#1769e0", "#0000");
    });
  }

  pin(point, colour) {
    this.at(point, null, () => {
      this.shape("M0 0C-5-9-13-14-13-24a13 13 0 1 1 26 0C13-14 5-9 0 0", colour, "#fff", 4);
      this.shape("M-5-24a5 5 0 1 0 10 0a5 5 0 1 0-10 0", "#fff", "#0000");
    });
  }

  #width(rank) {
    return Math.max(WIDTHS[rank][0] / this.camera.metresPerPixel ** 0.72, WIDTHS[rank][1]);
  }

  #usePixels() {
    this.context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  }

  #usePlane() {
    const { context, camera } = this;
    this.#usePixels();
    context.translate(...camera.anchor);
    context.rotate(-camera.bearing * RADIANS);
    context.scale(1 / camera.metresPerPixel, 1 / camera.metresPerPixel);
    context.translate(-camera.point[0], -camera.point[1]);
  }

  // One stroke for each line: a rasteriser takes far longer over one path that crosses itself.
  #stroke(lines, colour, pixels, dashes = []) {
    const { context, view } = this;
    const scale = this.camera.metresPerPixel;
    const isThin = pixels < 3 || dashes.length > 0;
    Object.assign(context, { strokeStyle: colour, lineWidth: pixels * scale });
    Object.assign(context, {
      lineCap: isThin ? "butt" : "round",
      lineJoin: isThin ? "bevel" : "round",
    });
    context.setLineDash(dashes.map((dash) => dash * scale));
    const [margin, least] = [pixels * scale, 3 * scale];
    const sides = ([x, y]) =>
      (x < view[0] - margin) |
      ((y < view[1] - margin) << 1) |
      ((x > view[2] + margin) << 2) |
      ((y > view[3] + margin) << 3);
    for (const points of lines) {
      context.beginPath();
      let [last, isDown] = [points[0], false];
      for (let at = 1; at < points.length; at++) {
        const point = points[at];
        if (
          at < points.length - 1 &&
          Math.abs(point[0] - last[0]) + Math.abs(point[1] - last[1]) < least
        )
          continue;
        const isSeen = !(sides(last) & sides(point));
        if (isSeen && !isDown) context.moveTo(last[0], last[1]);
        if (isSeen) context.lineTo(point[0], point[1]);
        [last, isDown] = [point, isSeen];
      }
      context.stroke();
    }
  }

  #oneWays() {
    const size = 4 * this.camera.metresPerPixel;
    const heads = [];
    for (const { oneway, rank, points, lengths } of this.seen) {
      if (!oneway || rank < 2 || rank > 3 || lengths.at(-1) < 16 * size) continue;
      const [tail, tip] = [-size, 0].map((shift) =>
        pointAlong(points, lengths, lengths.at(-1) / 4 + shift),
      );
      const [dx, dy] = [0.7 * (tip[0] - tail[0]), 0.7 * (tip[1] - tail[1])];
      heads.push([[tail[0] - dy, tail[1] + dx], tip, [tail[0] + dy, tail[1] - dx]]);
    }
    this.#stroke(heads, this.theme.arrow, 1.5);
  }

  #shields() {
    const { camera } = this;
    const numbered = this.seen.filter((road) => road.number && camera.metresPerPixel < SHIELDED_BELOW[road.rank]);
    numbered.sort((a, b) => a.rank - b.rank || b.lengths.at(-1) - a.lengths.at(-1));
    const drawn = new Set();
    for (const { number, rank, points, lengths } of numbered) {
      for (const part of [0.3, 0.7]) {
        if (drawn.has(number) || drawn.size === MOST_SHIELDS) break;
        const pixel = camera.toScreen(pointAlong(points, lengths, part * lengths.at(-1)));
        if (this.#label(number.slice(0, 9), pixel, 0, "#fff", 12, 6, SHIELDS[rank])) drawn.add(number);
      }
    }
  }

  // Places are fixed along the road, so that a name does not slide as the map moves.
  #nameRoad({ name, points, lengths }) {
    const { camera } = this;
    const [length, half] = [
      lengths.at(-1),
      (this.#stamp(name, this.theme.text, 12.5).width / 2) * camera.metresPerPixel,
    ];
    const places = Math.ceil(length / (5 * half));
    for (let place = 0; place < places && length > 1.3 * half; place++) {
      const along = ((place + 0.5) * length) / places;
      const [start, middle, end] = [-half, 0, half].map((shift) =>
        camera.toScreen(pointAlong(points, lengths, along + shift)),
      );
      if (gap(start, end) < 0.975 * (gap(start, middle) + gap(middle, end))) continue;
      const angle = Math.atan((end[1] - start[1]) / (end[0] - start[0] || 1e-9));
      if (this.#label(name, middle, angle, this.theme.text, 12.5, 2)) return true;
    }
    return false;
  }

  #label(text, [x, y], angle, colour, size, margin, shield) {
    const [screenWidth, screenHeight] = this.camera.size;
    if (x < 20 || y < 12 || x > screenWidth - 20 || y > screenHeight - 12) return false;
    const { image, width, height } = this.#stamp(text, colour, size, shield);
    const boxes = [];
    for (let along = -width / 2; along <= width / 2; along += height / 1.5) {
      const [cx, cy, reach] = [
        x + along * Math.cos(angle),
        y + along * Math.sin(angle),
        height / 2.4 + margin,
      ];
      boxes.push([cx - reach, cy - reach, cx + reach, cy + reach]);
    }
    if (boxes.some((box) => this.taken.some((other) => overlap(box, other)))) return false;
    this.taken.push(...boxes);
    this.#usePixels();
    this.context.translate(x, y);
    this.context.rotate(angle);
    this.context.drawImage(image, -width / 2, -height / 2, width, height);
    return true;
  }

  // Outlined text is slow to draw, so each name is drawn once and then copied.
  #stamp(text, colour, size, shield) {
    const key = `${colour} ${size} ${shield} ${text}`;
    const padding = shield ? 6 : 3;
    if (!this.#stamps.has(key)) {
      if (this.#stamps.size > 600) this.#stamps.clear();
      const font = (this.context.font = `600 ${size}px ${FONT}`);
      const [width, height] = [
        Math.min(Math.ceil(this.context.measureText(text).width), 400) + 2 * padding,
        Math.ceil(size) + 8,
      ];
      const sharpness = 1.5 * devicePixelRatio; // turning it would blur it otherwise
      const image = new OffscreenCanvas(
        Math.ceil(width * sharpness),
        Math.ceil(height * sharpness),
      );
      const context = image.getContext("2d");
      context.scale(sharpness, sharpness);
      Object.assign(context, { font, textBaseline: "middle", lineJoin: "round", lineWidth: 3.5 });
      Object.assign(context, { strokeStyle: this.theme.halo, fillStyle: colour });
      if (shield) {
        Object.assign(context, { fillStyle: shield, strokeStyle: colour, lineWidth: 1.2 });
        context.roundRect(1, 1, width - 2, height - 2, 4);
        context.fill();
        context.stroke();
        context.fillStyle = colour;
      } else context.strokeText(text, padding, height / 2, 400);
      context.fillText(text, padding, height / 2 + 0.5, 400);
      this.#stamps.set(key, { image, width, height });
    }
    return this.#stamps.get(key);
  }
}
