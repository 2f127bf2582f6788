// The page's state: idle, search, preview or trip.

import { Daemon } from "./daemon.js";
import { RADIANS } from "./geometry.js";
import { Keyboard } from "./keyboard.js";
import { MovingMap } from "./moving-map.js";
import * as panels from "./panels.js";
import { Words } from "./words.js";

const { element } = panels;
const ALTERNATIVES = 2;
const MAP_CHECK_MS = 10000; // a new map can be swapped in at any time
const RETURN_MS = 12000; // on a trip, the map goes back to the car this long after a drag
const SPEAKS = new URLSearchParams(location.search).get("speech") !== "off";
const EARLY_WORDS = { code: "en", words: { connecting: "Connecting", reconnecting: "Connecting" } };
const state = { info: null, trip: null, preview: null, position: null, theme: null };
let [words, returnTimer, searches] = [new Words(EARLY_WORDS), 0, 0];
const mode = () => document.body.dataset.mode;

export const map = new MovingMap(element("map"), {
  room() {
    const isCovered = mode() !== "idle" && innerWidth > 640;
    const panel = Math.max(
      ...[...document.querySelectorAll("section")].map((one) => one.getBoundingClientRect().right),
    );
    return [isCovered ? Math.min(panel, innerWidth / 2) + 30 : 80, 80, innerWidth - 80, innerHeight - 40];
  },
  covered: () =>
    [...document.querySelectorAll("section, nav, #dial, #here, #chips, #credit")]
      .map((panel) => panel.getBoundingClientRect())
      .map(({ left, top, right, bottom }) => [left, top, right, bottom]),
  // On a trip, a tap is most likely a stray one, so only a long press drops a pin.
  onPress(place, isLong) {
    if (mode() === "search") goBack();
    else if (isLong || !state.trip) preview({ ...place, name: null });
  },
  onFollow(isOn) {
    element("recentre").classList.toggle("away", !isOn);
    clearTimeout(returnTimer);
    if (!isOn) returnTimer = setTimeout(() => mode() === "trip" && map.follow(true), RETURN_MS);
  },
});

const keyboard = new Keyboard(element("keyboard"), element("query"), () => attempt(search));

const daemon = new Daemon({
  async connected() {
    words = new Words(await (await fetch("words.json")).json());
    panels.showWords(words);
    keyboard.setWords(words);
    let status = await daemon.call("status");
    for (; !status.ready; status = await daemon.call("status")) {
      panels.showWaiting(words.say("loading"));
      await new Promise((resolve) => setTimeout(resolve, 300));
    }
    takeStatus(status);
    state.trip = null;
    const topics = ["position", "trip", "progress", "prompt", "traffic", "gps", "alert", "voice"];
    await daemon.call("subscribe", { topics });
    const trip = await daemon.call("trip.get");
    state.trip ??= trip;
    showGuidance();
  },
  lost: () => panels.showWaiting(words.say("reconnecting")),
  gps: (gps) => panels.showGps(gps, words),
  traffic: (traffic) => panels.showTraffic(traffic, words),
  position(position) {
    const isFirst = !state.position;
    state.position = position;
    map.moveCar(position);
    panels.showPosition(position, words, state.info.bounds);
    if (isFirst && state.preview) preview(state.preview.to);
    applyTheme();
  },
  trip(event) {
    if (event.event === "stop_reached") state.trip.via = event.via;
    else state.trip = ["arrived", "stopped"].includes(event.event) ? null : event;
    if (event.event === "arrived") panels.toast(words.say("arrived"));
    if (event.saving) panels.toast(words.say("faster_route", { duration: words.duration(event.saving) }));
    if (event.reason === "closure") panels.toast(words.say("closure"));
    showGuidance();
  },
  progress(progress) {
    const isShown = progress.incidents.some(({ closed }) => closed);
    if (progress.problem && !isShown && !state.trip?.progress?.problem) panels.toast(progress.problem);
    if (state.trip) state.trip.progress = progress;
    panels.showProgress(progress, words, state.locale.driving_side === "left");
    if (!state.preview) map.showProgress(progress);
  },
  prompt: speak,
  alert(alert) {
    if (alert.kind === "camera") panels.toast(words.say("camera", { distance: words.distance(alert.distance) }));
    if (!window.speechSynthesis?.pending) speak(alert);
  },
  voice({ muted }) {
    element("mute").ariaPressed = String(muted);
    if (muted) window.speechSynthesis?.cancel();
  },
});

function speak({ text, language }) {
  if (!SPEAKS || !window.speechSynthesis || element("mute").ariaPressed === "true") return;
  if (speechSynthesis.pending) speechSynthesis.cancel(); // a queue of prompts would be late
  speechSynthesis.speak(Object.assign(new SpeechSynthesisUtterance(text), { lang: language }));
}

function takeStatus({ map: info, locale, units, ready }) {
  if (!ready) return;
  words.setPlace(units, (state.locale = locale));
  if (JSON.stringify(info) === JSON.stringify(state.info)) return;
  state.info = info;
  map.open(daemon, info.bounds);
  showTrip();
}

function setMode(name) {
  document.body.dataset.mode = name;
  keyboard.show(name === "search");
  if (name !== "search") element("query").blur();
}

// The banner follows the trip, whatever else is open.
function showGuidance() {
  document.body.classList.toggle("guiding", Boolean(state.trip));
  if (["idle", "trip"].includes(mode())) showTrip();
}

function showTrip() {
  const { trip } = state;
  state.preview = null;
  setMode(trip ? "trip" : "idle");
  document.body.classList.toggle("guiding", Boolean(trip));
  map.show(trip?.route ? [trip.route] : [], trip ? [...trip.via, trip.to] : []);
  if (trip?.progress) map.showProgress(trip.progress);
  else if (!trip?.route) panels.showNoProgress(words);
}

function goBack() {
  element("query").value = "";
  showTrip();
  map.follow(true);
}

async function search() {
  const [query, number] = [element("query").value.trim(), ++searches];
  const found = await (query ? daemon.call("search", { query, limit: 12 }) : daemon.call("places.list"));
  if (number === searches) {
    if (query) panels.showResults(found.results, words, preview);
    else panels.showPlaces(found, words, preview);
  }
  return found.results;
}

async function searchKind(query) {
  const [isAlong, number] = [Boolean(state.trip?.route), ++searches];
  element("query").value = "";
  keyboard.show(false);
  let { results } = await daemon.call("search", { query, limit: 12, along_route: isAlong });
  if (isAlong && !results.length) ({ results } = await daemon.call("search", { query, limit: 12 }));
  if (number === searches) panels.showResults(results, words, preview);
}

async function preview({ lat, lon, name, door, warning }) {
  const own = (state.preview = { to: { lat, lon, name, door, warning }, routes: [], chosen: 0 });
  setMode("preview");
  element("destination").textContent = name ?? words.say("dropped_pin");
  Object.assign(element("doubt"), { textContent: warning, hidden: !warning });
  element("add-stop").hidden = !state.trip;
  panels.showNoChoices(words.say("finding_routes"));
  map.show([], [own.to]);
  try {
    const { routes, waypoints } = await daemon.call("route", {
      to: own.to,
      alternatives: ALTERNATIVES,
    });
    if (state.preview !== own) return;
    own.routes = routes;
    element("destination").textContent = own.to.name ??= waypoints[1].name || words.say("dropped_pin");
    choose(0);
    map.overview();
  } catch (error) {
    if (state.preview === own)
      panels.showNoChoices(state.position ? error.message : words.say("at_first_fix"));
  }
}

function choose(chosen) {
  const { routes, to } = Object.assign(state.preview, { chosen });
  panels.showChoices(routes, chosen, words, choose);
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

async function undoably(method, news) {
  await daemon.call(method);
  offerUndo(words.say(news), async () => {
    const trip = await daemon.call("trip.undo");
    state.trip ??= trip;
    showGuidance();
  });
}

function offerUndo(news, undo) {
  const action = () => attempt(() => undo().then(() => panels.toast("")));
  panels.toast(news, { label: words.say("undo"), action });
}

async function save(name) {
  const before = (await daemon.call("places.list")).saved.find((own) => own.name.toLowerCase() === name);
  await daemon.call("places.save", { name, place: state.preview.to });
  const restore = () =>
    before
      ? daemon.call("places.save", { name, place: { ...before, name: before.address || null } })
      : daemon.call("places.remove", { name });
  offerUndo(`${words.say("saved")}: ${words.say(name)}`, restore);
}

function openSearch() {
  const wasOpen = mode() === "search";
  setMode("search");
  panels.toast("");
  element("query").focus();
  return wasOpen || search();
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
  stop: () => undoably("trip.stop", "trip_ended"),
  blocked: () => undoably("trip.blocked", "road_blocked"),
  "set-home": () => save("home"),
  "set-work": () => save("work"),
  "open-search": openSearch,
  query: openSearch,
  "zoom-in": () => map.zoom(1.7),
  "zoom-out": () => map.zoom(1 / 1.7),
  recentre: () => map.follow(true),
  mute: () => daemon.call("voice.mute", { muted: element("mute").ariaPressed !== "true" }),
  theme() {
    state.theme = document.documentElement.dataset.theme === "day" ? "night" : "day";
    applyTheme();
  },
};
async function attempt(action) {
  try {
    await action();
  } catch (error) {
    panels.toast(error.message);
  }
}
const guarded = (action) => (event) => {
  event.preventDefault();
  attempt(action);
};
for (const [id, action] of Object.entries(actions)) element(id).onclick = guarded(action);
for (const button of element("kinds").children)
  button.onclick = guarded(() => searchKind(button.dataset.query));
element("query").onfocus = guarded(openSearch);
element("query").oninput = guarded(search);
element("search").onsubmit = guarded(async () => {
  const [best] = (await search()) ?? [];
  if (best && best.match !== "poor") await preview(best);
});
addEventListener("contextmenu", (event) => event.preventDefault()); // a long press would open one
setInterval(() => state.info && daemon.call("status").then(takeStatus, () => {}), MAP_CHECK_MS);
panels.showWaiting(words.say("connecting"));
applyTheme();
