// What the page shows of the car and the trip: the chips, the dial, the banner and the trip's card.
import { laneArrow, maneuverArrow } from "./arrows.js";
import { text } from "./controls.js";
import { shield } from "./shields.js";
import { isSigned } from "./signs.js";
import { element, say, state } from "./state.js";

const LATE_S = 120;
const NEAR_M = 3000;
const LEVELS = {
  ...{ fix: "good", estimating: "warn", no_fix: "bad", searching: "bad" },
  ...{ live: "good", historical: "warn", offline: "bad" },
};

export const usesText = (names) => names.map((name) => say(`uses_${name}`)).join(" · ");
export const avoidText = (names) => (names.length ? `${say("avoid")}: ${usesText(names)}` : "");

function chip(id, words, level = "") {
  element(id).textContent = words;
  element(id).dataset.level = level;
}

export function showGps(gps) {
  const name = gps.state === "estimating" && gps.problem && !gps.device ? "searching" : gps.state;
  state.gps = { isLive: ["fix", "estimating"].includes(name) };
  chip("gps", say(`gps_${name}`), LEVELS[name]);
  showPosition();
}

export function showTraffic({ mode, server, online }) {
  const name = server && !online ? "offline" : mode;
  chip("traffic", say(`traffic_${name}`), LEVELS[name]);
}

export function showWords() {
  document.documentElement.lang = state.words.code;
  for (const [key, property] of Object.entries({ text: "textContent", label: "ariaLabel", placeholder: "placeholder" }))
    for (const own of document.querySelectorAll(`[data-${key}]`)) own[property] = say(own.dataset[key]);
}

export function showWaiting(words) {
  state.gps = { isLive: false };
  chip("gps", words, "bad");
  chip("traffic", "");
  showPosition();
}

// A speed or a limit that is no longer known is not left on show.
export function showPosition() {
  const { words, position, info } = state;
  const { lat, lon, speed = null, road } = (state.gps.isLive && position) || {};
  const [shown, limit] = [speed === null ? null : words.speed(speed), road?.speed_limit && words.speed(road.speed_limit)];
  element("speed").textContent = shown ?? "–";
  element("speed-unit").textContent = info ? words.speedUnit : "";
  element("speedometer").classList.toggle("over", Boolean(limit) && shown > limit + 2);
  Object.assign(element("limit"), { textContent: limit ?? "", hidden: !limit });
  const [south, west, north, east] = info?.bounds ?? [];
  const isOutside = !road && (lat < south || lat > north || lon < west || lon > east);
  const name = isOutside ? say("outside_the_map") : road?.name || road?.ref;
  Object.assign(element("here"), { textContent: name ?? "", hidden: !name });
}

export function showProgress(progress) {
  const [{ words, locale }, { maneuver, lanes, then, exits }] = [state, progress];
  const drivesOnLeft = locale.driving_side === "left";
  element("arrow").replaceChildren(maneuverArrow(maneuver, drivesOnLeft));
  element("distance").textContent = words.distance(progress.distance_to_maneuver);
  Object.assign(element("exit"), { textContent: say("exit", { number: exits.split(";")[0] }), hidden: !exits });
  const road = (maneuver.type !== "arrive" && progress.road) || progress.instruction;
  const numbers = progress.ref ? progress.ref.split(";").slice(0, 2) : [];
  const shields = numbers.map((number) => shield(number.trim(), locale.country));
  element("road").replaceChildren(...shields, road === progress.ref ? "" : road);
  element("lanes").replaceChildren(...lanes.map((lane) => laneArrow(lane, drivesOnLeft)));
  element("then").replaceChildren(...(then ? [say("then"), maneuverArrow(then, drivesOnLeft)] : []));
  showIncident(progress);
  showTripCard(progress);
}

function showTripCard({ jams, stops, arrival_time: arrival, duration_remaining: seconds, distance_remaining: metres }) {
  const { words, trip } = state;
  element("arrival").textContent = words.clock(arrival);
  element("arrival").classList.toggle("late", jams.reduce((sum, jam) => sum + jam.delay, 0) > LATE_S);
  element("left").textContent = `${words.duration(seconds)} · ${words.distance(metres)}`;
  const next = stops.slice(0, -1).find((_, at) => !trip?.via[at]?.silent);
  const lines = [
    next && `${words.clock(next.arrival_time)} ${next.name ?? next.id ?? say("next_stop")}`,
    [usesText(trip?.route?.uses ?? []), avoidText(trip?.avoid ?? [])].filter(Boolean).join(" — "),
  ];
  element("trip-notes").replaceChildren(...lines.filter(Boolean).map((line) => text("div", line)));
}

// A closure shows from any distance, since there is no way round it. Others show when they are near.
function showIncident({ incidents, arrival_time: arrival, duration_remaining: left }) {
  const { words } = state;
  const shown = incidents.find(({ closed }) => closed) ?? incidents.find((one) => isSigned(one) && one.start < NEAR_M);
  element("incident").hidden = !shown;
  if (!shown) return;
  const what = say(`incident_${shown.closed ? "closure" : shown.kind}`);
  const time = shown.closed && shown.until && words.moment(shown.until, Date.parse(arrival) - 1000 * left);
  const parts = [time ? say("incident_until", { incident: what, time }) : what, shown.start > 0 && words.distance(shown.start)];
  element("incident").classList.toggle("closed", shown.closed);
  element("incident-what").textContent = parts.filter(Boolean).join(" · ");
  element("incident-text").textContent = shown.text;
}

export function showNoProgress() {
  element("incident").hidden = element("exit").hidden = true;
  for (const id of ["arrow", "distance", "lanes", "then", "arrival", "left", "trip-notes"]) element(id).replaceChildren();
  element("road").textContent = say("waiting_for_position");
}
