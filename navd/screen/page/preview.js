// A place's card: the routes to it, and what can be done with it.
import { bind, fill, row, text, toast } from "./controls.js";
import { thinned } from "./geometry.js";
import { avoidText, usesText } from "./panels.js";
import { isSigned } from "./signs.js";
import { daemon, element, mode, say, setMode, state } from "./state.js";
import { goBack, map, showGuidance } from "./view.js";

const ALTERNATIVES = 2;
const MOST_LETTERS = 30000; // of a route's line, in one request

// An errand, such as fuel, is seldom meant to replace the trip.
export async function preview({ lat, lon, name, door, warning, address }, isErrand = false) {
  const to = { lat, lon, name, door, warning, address };
  const own = (state.preview = { to, isErrand, routes: [], chosen: 0, wishes: wishesOfTheTrip() });
  setMode("preview");
  element("destination").textContent = name ?? say("dropped_pin");
  showNote("doubt", warning);
  showNote("avoiding", avoidText(own.wishes.avoid ?? state.settings?.avoid ?? []));
  showOffer(false);
  fill("choices", [text("p", say("finding_routes"))]);
  map.show([], [to]);
  try {
    const { routes, waypoints } = await daemon.call("route", { to, alternatives: ALTERNATIVES, ...own.wishes });
    if (state.preview !== own) return;
    own.routes = routes;
    element("destination").textContent = to.name ??= waypoints[1].name || say("dropped_pin");
    choose(0);
    map.overview();
  } catch (error) {
    if (state.preview === own) fill("choices", [text("p", state.position ? error.message : say("at_first_fix"))]);
  }
}

export async function undoTrip() {
  const trip = await daemon.call("trip.undo");
  state.trip ??= trip;
  showGuidance();
}

// What another client asked of the trip under way holds for the next one too.
function wishesOfTheTrip() {
  const differs = (key) => JSON.stringify(state.trip?.[key]) !== JSON.stringify(state.settings?.[key] ?? []);
  const keys = state.trip ? ["avoid", "vehicle", "avoid_areas"].filter(differs) : [];
  return Object.fromEntries(keys.map((key) => [key, state.trip[key]]));
}

const showNote = (id, words) => Object.assign(element(id), { textContent: words ?? "", hidden: !words });

function showOffer(isShown) {
  state.preview.isOffered = isShown;
  showNote("offer", isShown ? say("stop_or_new_trip") : null);
  element("start").textContent = say(isShown ? "new_trip" : "start");
  element("start").classList.toggle("primary", !isShown);
  element("add-stop").classList.toggle("primary", isShown);
  element("add-stop").hidden = !state.trip;
}

function choose(chosen) {
  const { routes, to } = Object.assign(state.preview, { chosen });
  const { words } = state;
  const rows = routes.map((route, at) => {
    const delay = route.jams.reduce((sum, jam) => sum + jam.delay, 0);
    const kinds = new Set(route.incidents.filter(isSigned).map(({ closed, kind }) => (closed ? "closure" : kind)));
    const detail = [
      delay > 60 && say("in_traffic", { duration: words.duration(delay) }),
      usesText(route.uses),
      ...[...kinds].map((kind) => say(`incident_${kind}`)),
      route.legs[0].summary,
    ];
    const own = row(words.duration(route.duration), words.distance(route.distance), detail.filter(Boolean).join(" · "), () => choose(at));
    own.ariaPressed = String(at === chosen);
    return own;
  });
  element("choices").replaceChildren(...rows);
  map.show([routes[chosen], ...routes.filter((_, at) => at !== chosen)], [to]);
}

async function start() {
  const { to, routes, chosen, wishes, isErrand, isOffered } = state.preview;
  const hadTrip = Boolean(state.trip);
  if (hadTrip && isErrand && !isOffered) return showOffer(true);
  const prefer = routes.length > 1 ? thinned(routes[chosen].geometry, MOST_LETTERS) : null;
  state.trip = await daemon.call("trip.start", { to, prefer, ...wishes });
  finish();
  if (hadTrip) toast(say("new_trip"), undoTrip);
}

function finish() {
  element("query").value = "";
  goBack();
}

async function save(name) {
  const before = (await daemon.call("places.list")).saved.find((own) => own.name.toLowerCase() === name);
  await daemon.call("places.save", { name, place: state.preview.to });
  const restore = () =>
    before
      ? daemon.call("places.save", { name, place: { ...before, name: before.address || null } })
      : daemon.call("places.remove", { name });
  toast(`${say("saved")}: ${say(name)}`, restore);
}

// On a trip, a tap is most likely a stray one, so only a long press drops a pin.
addEventListener("mappress", ({ detail: { place, isLong, route } }) => {
  if (["search", "stops", "settings"].includes(mode())) goBack();
  else if (mode() === "preview" && route !== null && !isLong) {
    const { routes, chosen } = state.preview;
    choose([chosen, ...[...routes.keys()].filter((at) => at !== chosen)][route]);
  } else if (isLong || !state.trip) preview({ ...place, name: null });
});
bind({
  start,
  cancel: goBack,
  "add-stop": () => daemon.call("trip.add_stop", { place: state.preview.to }).then(finish),
  "set-home": () => save("home"),
  "set-work": () => save("work"),
});
