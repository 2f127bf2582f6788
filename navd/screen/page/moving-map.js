// The map that follows the car, with its routes. It draws only while something moves.

import {
  Camera,
  Plane,
  between,
  boundsOf,
  gap,
  gapToLine,
  lastUpTo,
  lengthsAlong,
  pointAlong,
  turn,
} from "./geometry.js";
import { listenForGestures } from "./gestures.js";
import { JAM_COLOURS, Painter, THEMES } from "./painter.js";
import { drawExtent, drawSign, isSigned } from "./signs.js";
import { Tiles } from "./tiles.js";

const JUMP_M = 300; // the car is not slid across a longer gap
const [ARROW_PIXELS, ARROW_MOST_M] = [34, 300]; // on each side of the next turn
const EASING_MS = 350;
const FINGER_PIXELS = 24;

// Each incident with its points, the nearest last so that it is drawn on top.
function incidentsOn(route) {
  return route.incidents
    .filter(isSigned)
    .reverse()
    .map((incident) => {
      const from = route.driven + incident.start;
      return [incident, slice(route, from, from + incident.length)];
    });
}

export class MovingMap {
  camera = new Camera();
  isFollowing = true;
  #routes = [];
  #pins = [];
  #zoom = 1;
  #glide = null;
  #frame = 0;
  #drawnAt = 0;

  // `room` gives the box of pixels that is free for the car, and `covered` those under panels.
  constructor(canvas, { room, covered, onPress, onFollow }) {
    Object.assign(this, { room, covered, onFollow, painter: new Painter(canvas, this.camera) });
    listenForGestures(canvas, this.camera, {
      onMove: () => this.follow(false),
      onPress: (point, isLong, pixel) =>
        this.plane && onPress({ place: this.plane.place(point), isLong, pixel, route: this.#routeAt(point) }),
    });
    addEventListener("resize", () => this.redraw());
  }

  open(daemon, [south, west, north, east]) {
    const isSplit = east - west > 180; // by the antimeridian
    this.plane = new Plane((south + north) / 2, isSplit ? 180 : (west + east) / 2);
    this.tiles = new Tiles(daemon, this.plane, () => this.redraw());
    this.camera.fit(
      boundsOf([this.plane.point(south, west), this.plane.point(north, east)]),
      this.room(),
    );
    this.#glide = null;
    this.show([], []);
    this.follow(true);
  }

  setTheme(name) {
    this.painter.theme = THEMES[name];
    this.redraw();
  }

  follow(isOn) {
    this.isFollowing = isOn;
    this.onFollow(isOn);
    this.redraw();
  }

  recentre() {
    this.#zoom = 1;
    this.follow(true);
  }

  // Of the roads and towns in view.
  names() {
    const { roads = [], towns = [] } = this.tiles?.within(this.camera.view(), this.camera.metresPerPixel) ?? {};
    return [...roads, ...towns].map(({ name }) => name).filter(Boolean);
  }

  // Its place among those shown, or null. Where they share a road, the chosen one counts.
  #routeAt(point) {
    const pixels = this.#routes.map(({ points }) => gapToLine(point, points) / this.camera.metresPerPixel);
    const least = Math.min(...pixels);
    return least > FINGER_PIXELS ? null : pixels.findIndex((own) => own < least + 1);
  }

  zoom(factor) {
    if (this.isFollowing && this.#glide)
      this.#zoom = Math.max(0.01, Math.min(4, this.#zoom * factor));
    else this.camera.zoom(factor, between(this.room().slice(0, 2), this.room().slice(2), 0.5));
    this.redraw();
  }

  // The car slides to each position in the time that the last one took to come.
  moveCar({ lat, lon, heading, speed, road, source }) {
    const now = performance.now();
    const to = {
      point: this.plane.point(road?.lat ?? lat, road?.lon ?? lon),
      heading: (speed > 1 ? road?.heading : null) ?? heading ?? road?.heading ?? 0,
    };
    const shown = this.#car(now);
    const from = shown && gap(shown.point, to.point) < JUMP_M ? shown : to;
    const lasts = Math.min(now - (this.#glide?.began ?? 0), 1200) * 1.1;
    const isStill =
      gap(from.point, to.point) < 0.01 && Math.abs(turn(from.heading, to.heading)) < 0.1;
    this.#glide = {
      from,
      to,
      began: now,
      lasts: isStill ? 0 : lasts,
      speed: speed ?? 0,
      isEstimated: source !== "gps",
    };
    if (!shown && this.isFollowing) this.#chase(to, 1);
    this.redraw();
  }

  // The first route is the chosen one, and the last place the destination.
  show(routes, places) {
    this.#routes = routes.map(({ geometry, distance, jams, incidents }) => {
      let points = this.plane.line(geometry);
      // A trip that another client began may have five decimals.
      if (
        places.length &&
        gap(points.at(-1), this.plane.point(places.at(-1).lat, places.at(-1).lon)) > 5000
      ) {
        points = this.plane.line(geometry, 1e5);
      }
      const lengths = lengthsAlong(points);
      return {
        points,
        lengths,
        distance,
        jams,
        incidents,
        driven: 0,
        stretch: lengths.at(-1) / (distance || 1),
      };
    });
    this.#pins = places.map(({ lat, lon }) => this.plane.point(lat, lon));
    this.redraw();
  }

  showProgress({ distance_remaining: left, distance_to_maneuver: ahead, maneuver, jams, incidents }) {
    const [route] = this.#routes;
    if (!route) return;
    const driven = route.distance - left;
    Object.assign(route, { driven, jams, incidents, turnAt: maneuver.type === "arrive" ? null : driven + ahead });
  }

  overview() {
    this.camera.fit(
      boundsOf([...this.#routes.flatMap((route) => route.points), ...this.#pins]),
      this.room(),
    );
    this.follow(false);
  }

  redraw() {
    this.#frame ||= requestAnimationFrame(() => this.draw());
  }

  draw() {
    const { painter, camera } = this;
    const [now, car] = [performance.now(), this.#car(performance.now())];
    this.#frame = 0;
    const easing = 1 - Math.exp(-Math.min(now - this.#drawnAt, 100) / EASING_MS);
    const isSettling = car && this.isFollowing && this.#chase(car, easing);
    this.#drawnAt = now;
    painter.clear();
    if (!this.tiles) return;
    const { roads, towns, features } = this.tiles.within(painter.view, camera.metresPerPixel);
    painter.features(features);
    painter.roads(roads);
    for (const route of this.#routes.slice(1))
      this.#drawRoute(route, painter.theme.other, painter.theme.otherEdge);
    if (this.#routes.length) this.#drawChosen(this.#routes[0], car);
    if (car)
      painter.reserve(
        [-26, -26, 26, 26].map((shift, side) => camera.toScreen(car.point)[side % 2] + shift),
      );
    for (const box of this.covered()) painter.reserve(box);
    painter.names(towns);
    for (const [incident, [point]] of this.#routes.slice(0, 1).flatMap(incidentsOn))
      drawSign(painter, incident, point);
    this.#pins.forEach((point, at) =>
      painter.pin(point, at === this.#pins.length - 1 ? "#d3312b" : "#d98200"),
    );
    if (car) painter.car(car.point, car.heading, this.#glide.isEstimated);
    if (isSettling || (car && now < this.#glide.began + this.#glide.lasts)) this.redraw();
  }

  #car(now) {
    if (!this.#glide) return null;
    const { from, to, began, lasts } = this.#glide;
    const part = lasts ? Math.min((now - began) / lasts, 1) : 1;
    return {
      point: between(from.point, to.point, part),
      heading: from.heading + part * turn(from.heading, to.heading),
    };
  }

  // Moves the camera a part of the way to the car. False once it is there.
  #chase(car, part) {
    const { camera } = this;
    const [left, top, right, bottom] = this.room();
    const anchor = [(left + right) / 2, top + 0.76 * (bottom - top)];
    const scale = ((0.9 + this.#glide.speed / 20) * Math.sqrt(480 / innerHeight)) / this.#zoom;
    const [angle, ratio] = [turn(camera.bearing, car.heading), scale / camera.metresPerPixel];
    const seenAt = camera.toScreen(car.point);
    const shownAt =
      gap(camera.point, car.point) < JUMP_M / 10 || gap(seenAt, anchor) > 4000
        ? camera.anchor
        : seenAt;
    [camera.point, camera.anchor] = [car.point, between(shownAt, anchor, part)];
    camera.bearing += part * angle;
    camera.metresPerPixel *= ratio ** part;
    return Math.abs(angle) > 0.1 || Math.abs(ratio - 1) > 0.02 || gap(camera.anchor, anchor) > 0.5;
  }

  #drawChosen(route, car) {
    const behind = car && route.driven ? gap(car.point, this.#glide.to.point) : 0;
    this.#drawRoute(
      route,
      this.painter.theme.route,
      this.painter.theme.routeEdge,
      route.driven - behind,
    );
    for (const { start, length, level } of route.jams) {
      this.painter.line(
        slice(route, route.driven + start, route.driven + start + length),
        JAM_COLOURS[level],
        this.#routeWidth(),
      );
    }
    for (const [incident, points] of incidentsOn(route)) {
      drawExtent(this.painter, incident, points, this.#routeWidth());
    }
    const reach = ARROW_PIXELS * this.camera.metresPerPixel;
    if (route.turnAt && reach < ARROW_MOST_M) {
      const from = Math.max(route.turnAt - reach, route.driven - behind);
      this.painter.arrow(slice(route, from, route.turnAt + reach), this.#routeWidth() - 3);
    }
  }

  #drawRoute(route, colour, edge, from = 0) {
    const points = slice(route, from, route.distance);
    this.painter.line(points, edge, this.#routeWidth() + 3.5);
    this.painter.line(points, colour, this.#routeWidth());
  }

  #routeWidth() {
    return Math.max(4.5, Math.min(11, 11 / this.camera.metresPerPixel ** 0.35));
  }
}

function slice({ points, lengths, stretch }, from, to) {
  const [start, end] = [from * stretch, to * stretch];
  const inner = points.slice(lastUpTo(lengths, start) + 1, lastUpTo(lengths, end) + 1);
  return [pointAlong(points, lengths, start), ...inner, pointAlong(points, lengths, end)];
}
