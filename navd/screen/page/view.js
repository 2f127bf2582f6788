// The map among the panels, and the trip on it.
import { isBounce } from "./controls.js";
import { MovingMap } from "./moving-map.js";
import { showNoProgress } from "./panels.js";
import { element, mode, setMode, state } from "./state.js";

const RETURN_MS = 12000; // on a trip, the map goes back to the car this long after a drag

let returnTimer;

export const map = new MovingMap(element("map"), {
  room() {
    const isCovered = mode() !== "idle" && innerWidth > 640;
    const panel = Math.max(
      ...[...document.querySelectorAll("section")].map((one) => one.getBoundingClientRect().right),
    );
    return [isCovered ? Math.min(panel, innerWidth / 2) + 30 : 80, 80, innerWidth - 130, innerHeight - 40];
  },
  covered: () =>
    [...document.querySelectorAll("section, nav button, #dial, #here, #chips, #credit")]
      .map((panel) => panel.getBoundingClientRect())
      .map(({ left, top, right, bottom }) => [left, top, right, bottom]),
  onPress(press) {
    if (!isBounce(...press.pixel)) dispatchEvent(new CustomEvent("mappress", { detail: press }));
  },
  onFollow(isOn) {
    element("recentre").classList.toggle("away", !isOn);
    clearTimeout(returnTimer);
    if (!isOn) returnTimer = setTimeout(() => mode() === "trip" && map.recentre(), RETURN_MS);
  },
});

// The banner follows the trip, whatever else is open.
export function showGuidance() {
  document.body.classList.toggle("guiding", Boolean(state.trip));
  if (["idle", "trip"].includes(mode()) || (mode() === "stops" && !state.trip)) showTrip();
  else if (mode() !== "preview") drawTrip();
}

export function showTrip() {
  state.preview = null;
  setMode(state.trip ? "trip" : "idle");
  document.body.classList.toggle("guiding", Boolean(state.trip));
  drawTrip();
}

export function goBack() {
  showTrip();
  map.follow(true);
}

function drawTrip() {
  const { trip } = state;
  map.show(trip?.route ? [trip.route] : [], trip ? [...trip.via, trip.to] : []);
  if (trip?.progress) map.showProgress(trip.progress);
  else if (!trip?.route) showNoProgress();
}
