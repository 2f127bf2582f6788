// What the page's parts share: the daemon, what it has said, and which panel is open.
import { Daemon } from "./daemon.js";
import { Words } from "./words.js";

const EARLY_WORDS = { code: "en", words: { connecting: "Connecting", reconnecting: "Connecting" } };

export const daemon = new Daemon();
export const state = {
  words: new Words(EARLY_WORDS),
  info: null, // the map's
  locale: {},
  settings: null,
  gps: {},
  position: null,
  trip: null,
  preview: null,
};

export const element = (id) => document.getElementById(id);
export const say = (key, blanks) => state.words.say(key, blanks);
// One of idle, search, preview, trip, stops and settings.
export const mode = () => document.body.dataset.mode;

export function setMode(name) {
  document.body.dataset.mode = name;
  dispatchEvent(new Event("modechange"));
}
