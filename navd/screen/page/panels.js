// Everything on the page but the map. Text from the map is only ever set as text.

import { laneArrow, maneuverArrow } from "./arrows.js";

export const element = (id) => document.getElementById(id);
const LATE_S = 120;
const TOAST_MS = 5000;
const GPS = {
  fix: ["GPS", "good"],
  estimating: ["Estimating", "warn"],
  no_fix: ["No fix", "bad"],
  searching: ["No receiver", "bad"],
  off: ["GPS off", ""],
};
const TRAFFIC = {
  live: ["Live traffic", "good"],
  historical: ["Usual traffic", "warn"],
  free_flow: ["No traffic data", ""],
};
let toastTimer;

function text(tag, content) {
  return Object.assign(document.createElement(tag), { textContent: content });
}

function row(title, aside, detail, onclick) {
  const button = Object.assign(document.createElement("button"), { onclick });
  button.append(text("b", title), text("span", aside), text("small", detail));
  return button;
}

function chip(id, [words, level]) {
  element(id).textContent = words;
  element(id).dataset.level = level;
}

export const showGps = ({ state }) => chip("gps", GPS[state] ?? [state, ""]);
export const showTraffic = ({ mode }) => chip("traffic", TRAFFIC[mode] ?? [mode, ""]);

export function showWaiting(words) {
  chip("gps", [words, "bad"]);
  chip("traffic", ["", ""]);
  element("speed").textContent = "–";
}

export function toast(words) {
  Object.assign(element("toast"), { textContent: words, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (element("toast").hidden = true), TOAST_MS);
}

export function showPosition({ lat, lon, speed, road }, words, [south, west, north, east]) {
  const [shown, limit] = [
    speed === null ? null : words.speed(speed),
    road?.speed_limit && words.speed(road.speed_limit),
  ];
  element("speed").textContent = shown ?? "–";
  element("speed-unit").textContent = words.speedUnit;
  element("speedometer").classList.toggle("over", Boolean(limit) && shown > limit + 2);
  Object.assign(element("limit"), { textContent: limit, hidden: !limit });
  const isOutside = !road && (lat < south || lat > north || lon < west || lon > east);
  const name = isOutside ? "Outside the map" : road?.name || road?.ref;
  Object.assign(element("here"), { textContent: name, hidden: !name });
}

export function showProgress(progress, words, drivesOnLeft) {
  const { maneuver, lanes, then, jams } = progress;
  element("arrow").replaceChildren(maneuverArrow(maneuver, drivesOnLeft));
  element("distance").textContent = words.distance(progress.distance_to_maneuver);
  element("road").textContent =
    (maneuver.type !== "arrive" && progress.road) || progress.instruction;
  element("lanes").replaceChildren(...lanes.map((lane) => laneArrow(lane, drivesOnLeft)));
  element("then").replaceChildren(...(then ? ["Then", maneuverArrow(then, drivesOnLeft)] : []));
  element("arrival").textContent = words.clock(progress.arrival_time);
  element("arrival").classList.toggle(
    "late",
    jams.reduce((sum, jam) => sum + jam.delay, 0) > LATE_S,
  );
  element("left").textContent =
    `${words.duration(progress.duration_remaining)} · ${words.distance(progress.distance_remaining)}`;
}

export function showNoProgress() {
  for (const id of ["arrow", "distance", "lanes", "then", "arrival", "left"])
    element(id).replaceChildren();
  element("road").textContent = "Waiting for a position";
}

export function showResults(results, words, onChoose) {
  const rows = results.map((found) => {
    const detail = [found.kind.replaceAll("_", " "), found.address].filter(Boolean).join(" · ");
    const away = found.distance === null ? "" : words.distance(found.distance);
    return row(found.name, away, detail[0].toUpperCase() + detail.slice(1), () => onChoose(found));
  });
  element("results").replaceChildren(...(rows.length ? rows : [text("p", "Nothing found")]));
}

export function showChoices(routes, chosen, words, onChoose) {
  const rows = routes.map((route, at) => {
    const delay = route.jams.reduce((sum, jam) => sum + jam.delay, 0);
    const detail = [delay > 60 && `${words.duration(delay)} in traffic`, route.legs[0].summary]
      .filter(Boolean)
      .join(" · ");
    const button = row(words.duration(route.duration), words.distance(route.distance), detail, () =>
      onChoose(at),
    );
    button.setAttribute("aria-pressed", at === chosen);
    return button;
  });
  element("choices").replaceChildren(...rows);
}

export function showNoChoices(words) {
  element("choices").replaceChildren(text("p", words));
}
