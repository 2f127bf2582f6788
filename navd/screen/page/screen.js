// Joins the page's parts to what the daemon says.
import { bind, toast } from "./controls.js";
import { keyboard, showHome } from "./finder.js";
import * as panels from "./panels.js";
import { preview, undoTrip } from "./preview.js";
import { showSettings } from "./settings.js";
import { daemon, element, say, state } from "./state.js";
import { showStops } from "./stops.js";
import { applyTheme, swapTheme } from "./theme.js";
import { map, showGuidance, showTrip } from "./view.js";
import { Words } from "./words.js";

export { map };

const SPEAKS = new URLSearchParams(location.search).get("speech") !== "off";
const TOPICS = ["position", "trip", "progress", "prompt", "traffic", "gps", "alert", "voice", "settings"];

daemon.listen({
  async connected() {
    await takeWords();
    let status = await daemon.call("status");
    for (; !status.ready; status = await daemon.call("status")) {
      panels.showWaiting(say("loading"));
      await new Promise((resolve) => setTimeout(resolve, 300));
    }
    takeStatus(status);
    state.trip = null;
    await daemon.call("subscribe", { topics: TOPICS });
    await Promise.all([takeTrip(), showHome()]);
  },
  status: takeStatus,
  lost: () => panels.showWaiting(say("reconnecting")),
  gps: panels.showGps,
  traffic: panels.showTraffic,
  async settings(settings) {
    const before = state.settings;
    state.settings = settings;
    if (before && before.language !== settings.language) await takeWords();
    state.words.setPlace(settings.units, state.locale);
    showSettings();
    if (before) await takeTrip();
  },
  position(position) {
    const isFirst = !state.position;
    state.position = position;
    map.moveCar(position);
    panels.showPosition();
    if (isFirst && state.preview) preview(state.preview.to, state.preview.isErrand);
    applyTheme();
  },
  trip(event) {
    const { route, ...rest } = event;
    const isOver = ["arrived", "stopped"].includes(event.event);
    state.trip = isOver ? null : { ...state.trip, ...rest, ...(event.event !== "stop_reached" && { route }) };
    if (event.event === "arrived") toast(say("arrived"), event.passed.length ? undoTrip : null);
    if (event.saving) toast(say("faster_route", { duration: state.words.duration(event.saving) }));
    if (event.reason === "closure") toast(say("closure"));
    showGuidance();
    if (event.event === "started") takeTrip();
  },
  progress(progress) {
    const isShown = progress.incidents.some(({ closed }) => closed);
    if (progress.problem && !isShown && !state.trip?.progress?.problem) toast(progress.problem);
    if (state.trip) state.trip.progress = progress;
    panels.showProgress(progress);
    showStops();
    if (!state.preview) map.showProgress(progress);
  },
  prompt: speak,
  alert(alert) {
    if (alert.kind === "camera") toast(say("camera", { distance: state.words.distance(alert.distance) }));
    if (alert.kind === "incident") toast(alert.text);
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

async function takeWords() {
  state.words = new Words(await (await fetch("words.json")).json());
  state.words.setPlace(state.settings?.units ?? "metric", state.locale);
  panels.showWords();
  keyboard.setWords(state.words);
}

// A notification does not say what the trip avoids.
async function takeTrip() {
  state.trip = await daemon.call("trip.get").catch(() => state.trip);
  if (state.trip?.progress) panels.showProgress(state.trip.progress);
  showGuidance();
}

// A new map can be swapped in at any time.
function takeStatus({ map: info, locale, units, ready, gps, traffic, recording }) {
  if (!ready) return;
  state.words.setPlace(units, (state.locale = locale));
  element("mark").hidden = !recording;
  if (JSON.stringify(info) !== JSON.stringify(state.info)) {
    state.info = info;
    map.open(daemon, info.bounds);
    showTrip();
  }
  panels.showGps(gps);
  panels.showTraffic(traffic);
}

async function undoably(method, news) {
  await daemon.call(method);
  toast(say(news), undoTrip);
}

bind({
  stop: () => undoably("trip.stop", "trip_ended"),
  blocked: () => undoably("trip.blocked", "road_blocked"),
  "zoom-in": () => map.zoom(1.7),
  "zoom-out": () => map.zoom(1 / 1.7),
  recentre: () => map.recentre(),
  mute: () => daemon.call("voice.mute", { muted: element("mute").ariaPressed !== "true" }),
  mark: () => daemon.call("mark").then(() => toast(say("marked"))),
  theme: swapTheme,
});
addEventListener("contextmenu", (event) => event.preventDefault()); // a long press would open one
// A touchpad's pinch comes as a wheel.
addEventListener("wheel", (event) => event.ctrlKey && event.preventDefault(), { passive: false });
panels.showWaiting(say("connecting"));
applyTheme();
