// The page's state: idle, search, preview or trip.

import { Daemon } from "./daemon.js";
import { RADIANS } from "./geometry.js";
import { MovingMap } from "./moving-map.js";
import * as panels from "./panels.js";
import { Words } from "./words.js";

const { element } = panels;
const ALTERNATIVES = 2;
const MAP_CHECK_MS = 10000; // a new map can be swapped in at any time
const state = { info: null, words: null, trip: null, preview: null, position: null, theme: null };

export const map = new MovingMap(element("map"), {
  room() {
    const isCovered = document.body.dataset.mode !== "idle" && innerWidth > 640;
    const panel = Math.max(
      ...[...document.querySelectorAll("section")].map((one) => one.getBoundingClientRect().right),
    );
    return [isCovered ? panel + 30 : 80, 80, innerWidth - 80, innerHeight - 40];
  },
  covered: () =>
    [...document.querySelectorAll("section, nav, #dial, #here, #chips, #credit")]
      .map((panel) => panel.getBoundingClientRect())
      .map(({ left, top, right, bottom }) => [left, top, right, bottom]),
  onPress: (place) =>
    document.body.dataset.mode === "search" ? goBack() : preview({ ...place, name: null }),
  onFollow: (isOn) => element("recentre").classList.toggle("away", !isOn),
});

const daemon = new Daemon({
  async connected() {
    let status = await daemon.call("status");
    for (; !status.ready; status = await daemon.call("status")) {
      panels.showWaiting("Loading the map");
      await new Promise((resolve) => setTimeout(resolve, 300));
    }
    takeStatus(status);
    state.trip = null;
    await daemon.call("subscribe");
    if (!(await daemon.call("trip.get")) && document.body.dataset.mode === "trip") goBack();
  },
  lost: () => panels.showWaiting("Reconnecting"),
  gps: panels.showGps,
  traffic: panels.showTraffic,
  position(position) {
    const isFirst = !state.position;
    state.position = position;
    map.moveCar(position);
    panels.showPosition(position, state.words, state.info.bounds);
    if (isFirst && state.preview) preview(state.preview.to);
    applyTheme();
  },
  trip(event) {
    if (event.event === "stop_reached") state.trip.via = event.via;
    else state.trip = ["arrived", "stopped"].includes(event.event) ? null : event;
    if (event.event === "arrived") panels.toast("You have arrived");
    if (event.saving) panels.toast(`A faster route saves ${state.words.duration(event.saving)}`);
    if (event.reason === "closure") panels.toast("The road ahead is closed");
    if (["idle", "trip"].includes(document.body.dataset.mode)) showTrip();
  },
  progress(progress) {
    if (progress.problem && !state.trip?.progress?.problem) panels.toast(progress.problem);
    if (state.trip) state.trip.progress = progress;
    panels.showProgress(progress, state.words, state.info.driving_side === "left");
    if (!state.preview) map.showProgress(progress);
  },
  prompt({ text, language }) {
    if (!window.speechSynthesis || element("mute").ariaPressed === "true") return;
    if (speechSynthesis.pending) speechSynthesis.cancel(); // a queue of prompts would be late
    speechSynthesis.speak(Object.assign(new SpeechSynthesisUtterance(text), { lang: language }));
  },
});

function takeStatus({ map: info, units, ready }) {
  if (!ready) return;
  state.words = new Words(units, info);
  if (JSON.stringify(info) === JSON.stringify(state.info)) return;
  state.info = info;
  map.open(daemon, info.bounds);
  showTrip();
}

function showTrip() {
  const { trip } = state;
  state.preview = null;
  document.body.dataset.mode = trip ? "trip" : "idle";
  map.show(trip?.route ? [trip.route] : [], trip ? [...trip.via, trip.to] : []);
  if (trip?.progress) map.showProgress(trip.progress);
  else if (!trip?.route) panels.showNoProgress();
}

function goBack() {
  element("query").blur();
  showTrip();
  map.follow(true);
}

async function search() {
  const query = element("query").value.trim();
  if (!query) return element("results").replaceChildren();
  const { results } = await daemon.call("search", { query, limit: 12 });
  if (query === element("query").value.trim()) panels.showResults(results, state.words, preview);
  return results;
}

async function preview({ lat, lon, name }) {
  const own = (state.preview = { to: { lat, lon, name }, routes: [], chosen: 0 });
  document.body.dataset.mode = "preview";
  element("destination").textContent = name ?? "Dropped pin";
  element("add-stop").hidden = !state.trip;
  panels.showNoChoices("Finding routes…");
  map.show([], [own.to]);
  try {
    const { routes, waypoints } = await daemon.call("route", {
      to: own.to,
      alternatives: ALTERNATIVES,
    });
    if (state.preview !== own) return;
    own.routes = routes;
    element("destination").textContent = own.to.name ??= waypoints[1].name || "Dropped pin";
    choose(0);
    map.overview();
  } catch (error) {
    if (state.preview === own)
      panels.showNoChoices(
        state.position ? error.message : "The trip will begin at the first GPS fix.",
      );
  }
}

function choose(chosen) {
  const { routes, to } = Object.assign(state.preview, { chosen });
  panels.showChoices(routes, chosen, state.words, choose);
  map.show([routes[chosen], ...routes.filter((_, at) => at !== chosen)], [to]);
}

async function start() {
  const { to, routes, chosen } = state.preview;
  const trip = await daemon.call("trip.start", { to, alternatives: chosen ? ALTERNATIVES : 0 });
  if (!trip.route) state.trip = trip; // a trip is announced only once it has a route
  // The car may have moved since the preview, so the choice is found again by its length.
  const misfits = [trip.route, ...trip.alternatives].map((route) =>
    Math.abs(route?.distance - routes[chosen]?.distance),
  );
  const alternative = misfits.indexOf(Math.min(...misfits)) - 1;
  goBack();
  if (alternative >= 0) await daemon.call("trip.choose", { alternative });
}

// Night is when the sun is down where the car is, unless the driver or the browser says otherwise.
function applyTheme() {
  const isNight =
    matchMedia("(prefers-color-scheme: dark)").matches ||
    (state.position?.time && isSunDown(state.position));
  const theme = state.theme ?? (isNight ? "night" : "day");
  if (theme === document.documentElement.dataset.theme) return;
  document.documentElement.dataset.theme = theme;
  map.setTheme(theme);
}

function isSunDown({ time, lat, lon }) {
  const days = Date.parse(time) / 864e5;
  const declination = -23.44 * RADIANS * Math.cos((2 * Math.PI * (days + 10)) / 365.2422);
  const hourAngle = ((days % 1) * 360 - 180 + lon) * RADIANS;
  const height =
    Math.sin(lat * RADIANS) * Math.sin(declination) +
    Math.cos(lat * RADIANS) * Math.cos(declination) * Math.cos(hourAngle);
  return height < -0.03;
}

const actions = {
  start,
  cancel: goBack,
  "close-search": goBack,
  "add-stop": () => daemon.call("trip.add_stop", { place: state.preview.to }).then(goBack),
  stop: () => daemon.call("trip.stop"),
  "open-search"() {
    document.body.dataset.mode = "search";
    element("query").focus();
  },
  "zoom-in": () => map.zoom(1.7),
  "zoom-out": () => map.zoom(1 / 1.7),
  recentre: () => map.follow(true),
  mute: () => (element("mute").ariaPressed = String(element("mute").ariaPressed !== "true")),
  theme() {
    state.theme = document.documentElement.dataset.theme === "day" ? "night" : "day";
    applyTheme();
  },
};
const guarded = (action) => (event) => {
  event.preventDefault();
  Promise.resolve(action()).catch((error) => panels.toast(error.message));
};
for (const [id, action] of Object.entries(actions)) element(id).onclick = guarded(action);
for (const button of element("kinds").children) {
  button.onclick = guarded(() => {
    element("query").value = button.dataset.query;
    return search();
  });
}
element("query").onfocus = () => {
  document.body.dataset.mode = "search";
  element("query").select();
};
element("query").oninput = guarded(search);
element("search").onsubmit = guarded(async () => {
  const [best] = (await search()) ?? [];
  if (best) await preview(best);
});
setInterval(() => state.info && daemon.call("status").then(takeStatus, () => {}), MAP_CHECK_MS);
panels.showWaiting("Connecting");
applyTheme();
