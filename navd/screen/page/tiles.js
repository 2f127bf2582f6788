// The roads in view, fetched from the daemon in squares whose size follows the zoom.

import { prepareFeature, prepareRoad } from "./painter.js";

const TILE_PIXELS = 512;
const MOST_KEPT = 80;

export class Tiles {
  #kept = new Map();
  #shown = { keys: "", roads: [], towns: [], features: [] };
  #isFetching = false;

  constructor(daemon, plane, onLoad) {
    Object.assign(this, { daemon, plane, onLoad });
  }

  // What was shown last stays until the tiles that replace it have come.
  within(view, metresPerPixel) {
    const detail = 2 ** Math.round(Math.log2(Math.max(metresPerPixel, 1)));
    const size = detail * TILE_PIXELS;
    const [left, top, right, bottom] = view.map((edge, side) =>
      Math.floor(edge / size + (side < 2 ? -0.1 : 0.1)),
    );
    const keys = [];
    for (let x = left; x <= right; x++)
      for (let y = top; y <= bottom; y++) keys.push([detail, x, y].join());
    const missing = keys.find((key) => !this.#kept.has(key));
    if (missing) this.#fetch(missing, keys);
    const held = keys.filter((key) => this.#kept.has(key));
    if (held.join() !== this.#shown.keys && (!missing || detail === this.#shown.detail)) {
      const tiles = held.map((key) => this.#kept.get(key));
      const roads = new Map(tiles.flatMap((tile) => tile.roads)); // a way that crosses a border is in both tiles
      this.#shown = {
        keys: held.join(),
        detail,
        roads: [...roads.values()],
        features: [...new Map(tiles.flatMap((tile) => tile.features)).values()],
        towns: tiles.flatMap((tile) => tile.towns),
      };
    }
    return this.#shown;
  }

  async #fetch(key, wanted) {
    if (this.#isFetching) return;
    this.#isFetching = true;
    const [detail, x, y] = key.split(",").map(Number);
    const [low, high] = [
      [x, y + 1],
      [x + 1, y],
    ].map((corner) => this.plane.place(corner.map((n) => n * detail * TILE_PIXELS)));
    if (low.lon > high.lon) {
      // The square reaches the antimeridian, so the map's side of it is asked for.
      if (this.plane.lon > 0) high.lon = 180;
      else low.lon = -180;
    }
    try {
      const { roads, towns, features } = await this.daemon.call("map.roads", {
        bounds: [low.lat, low.lon, high.lat, high.lon],
        detail,
        features: true,
      });
      this.#kept.set(key, {
        roads: roads.map((road) => [road.geometry, prepareRoad(this.plane, road)]),
        features: features.map((own) => [own.kind + own.lines[0], prepareFeature(this.plane, own)]),
        towns: towns.map((town) => ({ ...town, point: this.plane.point(town.lat, town.lon) })),
      });
      for (const old of this.#kept.keys())
        if (this.#kept.size > MOST_KEPT && !wanted.includes(old)) this.#kept.delete(old);
      this.onLoad();
    } catch {
      // The next frame asks again.
    } finally {
      this.#isFetching = false;
    }
  }
}
