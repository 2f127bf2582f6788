// Everything on the page but the map. Text from the map is only ever set as text.

import { laneArrow, maneuverArrow } from "./arrows.js";
import { isSigned } from "./signs.js";

export const element = (id) => document.getElementById(id);
const LATE_S = 120;
const NEAR_M = 3000;
const TOAST_MS = 5000;
const UNDO_MS = 12000;
const LEVELS = {
  ...{ fix: "good", estimating: "warn", no_fix: "bad", searching: "bad" },
  ...{ live: "good", historical: "warn" },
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

export const showGps = ({ state }, words) => chip("gps", [words.say(`gps_${state}`), LEVELS[state] ?? ""]);
export const showTraffic = ({ mode }, words) => chip("traffic", [words.say(`traffic_${mode}`), LEVELS[mode] ?? ""]);

export function showWords(words) {
  document.documentElement.lang = words.code;
  for (const [key, property] of Object.entries({ text: "textContent", label: "ariaLabel", placeholder: "placeholder" }))
    for (const own of document.querySelectorAll(`[data-${key}]`)) own[property] = words.say(own.dataset[key]);
}

export function showWaiting(words) {
  chip("gps", [words, "bad"]);
  chip("traffic", ["", ""]);
  element("speed").textContent = "–";
}

// With `undo`, it has a button with that label, which calls that action.
export function toast(words, undo = null) {
  element("news").textContent = words;
  element("toast").hidden = !words;
  Object.assign(element("undo"), { hidden: !undo, textContent: undo?.label, onclick: undo?.action });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (element("toast").hidden = true), undo ? UNDO_MS : TOAST_MS);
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
  const name = isOutside ? words.say("outside_the_map") : road?.name || road?.ref;
  Object.assign(element("here"), { textContent: name, hidden: !name });
}

export function showProgress(progress, words, drivesOnLeft) {
  const { maneuver, lanes, then, jams } = progress;
  element("arrow").replaceChildren(maneuverArrow(maneuver, drivesOnLeft));
  element("distance").textContent = words.distance(progress.distance_to_maneuver);
  const road = (maneuver.type !== "arrive" && progress.road) || progress.instruction;
  const numbers = progress.ref ? progress.ref.split(";").slice(0, 2) : [];
  const shields = numbers.map((number) => Object.assign(text("span", number.trim()), { className: "shield" }));
  element("road").replaceChildren(...shields, road === progress.ref ? "" : road);
  element("lanes").replaceChildren(...lanes.map((lane) => laneArrow(lane, drivesOnLeft)));
  element("then").replaceChildren(...(then ? [words.say("then"), maneuverArrow(then, drivesOnLeft)] : []));
  showIncident(progress, words);
  element("arrival").textContent = words.clock(progress.arrival_time);
  element("arrival").classList.toggle(
    "late",
    jams.reduce((sum, jam) => sum + jam.delay, 0) > LATE_S,
  );
  element("left").textContent =
    `${words.duration(progress.duration_remaining)} · ${words.distance(progress.distance_remaining)}`;
}

// A closure shows from any distance, since there is no way round it. Others show when they are near.
function showIncident({ incidents, arrival_time: arrival, duration_remaining: left }, words) {
  const shown = incidents.find(({ closed }) => closed) ?? incidents.find((one) => isSigned(one) && one.start < NEAR_M);
  element("incident").hidden = !shown;
  if (!shown) return;
  const what = words.say(`incident_${shown.closed ? "closure" : shown.kind}`);
  const until = shown.closed && shown.until && words.say("incident_until", { incident: what, time: words.moment(shown.until, Date.parse(arrival) - 1000 * left) });
  element("incident").classList.toggle("closed", shown.closed);
  element("incident-what").textContent = [until || what, shown.start > 0 && words.distance(shown.start)].filter(Boolean).join(" · ");
  element("incident-text").textContent = shown.text;
}

export function showNoProgress(words) {
  element("incident").hidden = true;
  for (const id of ["arrow", "distance", "lanes", "then", "arrival", "left"])
    element(id).replaceChildren();
  element("road").textContent = words.say("waiting_for_position");
}

export function showResults(results, words, onChoose) {
  const rows = results.map((found) => {
    const detail = [words.kind(found.kind), found.address].filter(Boolean).join(" · ");
    const detour = found.detour !== null && words.say("detour", { duration: words.duration(found.detour) });
    const away = [found.distance !== null && words.distance(found.distance), detour].filter(Boolean);
    const title = found.match === "exact" ? found.name : `${found.name} ?`;
    return row(title, away.join(" · "), detail.charAt(0).toUpperCase() + detail.slice(1), () => onChoose(found));
  });
  element("results").replaceChildren(...(rows.length ? rows : [text("p", words.say("nothing_found"))]));
}

// Home and work come first, then the other saved places, and then the recent ones.
export function showPlaces({ saved, recent }, words, onChoose) {
  const rank = ({ name }) => ["work", "home"].indexOf(name.toLowerCase());
  const isNew = (place) => !saved.some(({ lat, lon }) => lat === place.lat && lon === place.lon);
  const places = [...[...saved].sort((a, b) => rank(b) - rank(a)), ...recent.filter(isNew)];
  const rows = places.map((place) => {
    const name = rank(place) < 0 ? place.name : words.say(place.name.toLowerCase());
    return row(name, saved.includes(place) ? "★" : "", place.address, () => onChoose({ ...place, name }));
  });
  element("results").replaceChildren(...rows);
}

export function showChoices(routes, chosen, words, onChoose) {
  const rows = routes.map((route, at) => {
    const delay = route.jams.reduce((sum, jam) => sum + jam.delay, 0);
    const kinds = new Set(route.incidents.filter(isSigned).map(({ closed, kind }) => (closed ? "closure" : kind)));
    const news = [...route.uses.map((name) => `uses_${name}`), ...[...kinds].map((kind) => `incident_${kind}`)].map((key) => words.say(key));
    const detail = [delay > 60 && words.say("in_traffic", { duration: words.duration(delay) }), ...news, route.legs[0].summary]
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
