// The driver's settings. The daemon keeps them, and tells every client of a change.
import { bind, button, group, text } from "./controls.js";
import { daemon, element, mode, say, setMode, state } from "./state.js";
import { goBack } from "./view.js";

const AVOIDABLE = ["toll", "motorway", "ferry", "unpaved", "border", "low_emission_zone"];
const LANGUAGES = {
  ...{ de: "Deutsch", en: "English", es: "Español", fr: "Français", it: "Italiano" },
  ...{ pt: "Português", ru: "Русский", zh: "中文" },
};
// Each measure's least value, its step, its greatest, and how many of it make its unit.
const MEASURES = {
  height: [1.8, 0.1, 4.8, 1, "unit_m"],
  width: [1.8, 0.1, 3, 1, "unit_m"],
  length: [4, 0.5, 20, 1, "unit_m"],
  weight_kg: [2000, 500, 44000, 1000, "unit_t"],
  max_speed_kmh: [40, 10, 200, 1, "unit_kmh"],
};

const set = (changes) => daemon.call("settings.set", changes);
const option = (face, isOn, changes) => button(face, () => set(changes), { ariaPressed: String(isOn) });
const section = (key, ...controls) => group("setting", text("h2", say(key)), group("options", ...controls));

export function showSettings() {
  if (mode() !== "settings") return;
  const { avoid, language } = state.settings;
  const toggled = (name) => (avoid.includes(name) ? avoid.filter((other) => other !== name) : [...avoid, name]);
  const oneOf = (key, ...values) =>
    values.map((value) => option(say(`${key}_${value}`), state.settings[key] === value, { [key]: value }));
  element("setting-list").replaceChildren(
    section("avoid", ...AVOIDABLE.map((name) => option(say(`uses_${name}`), avoid.includes(name), { avoid: toggled(name) }))),
    section("prompts", ...oneOf("prompts", "full", "brief")),
    section("units", ...oneOf("units", "metric", "imperial")),
    section("vehicle", ...Object.keys(MEASURES).map(stepper)),
    section("language", ...Object.entries(LANGUAGES).map(([code, name]) => option(name, language.startsWith(code), { language: code }))),
  );
}

// One step below its least, a measure is not set.
function stepper(key) {
  const [least, step, most, size, unit] = MEASURES[key];
  const value = state.settings.vehicle[key];
  const change = (to) => set({ vehicle: { ...state.settings.vehicle, [key]: to < least ? undefined : to } });
  const by = (steps) => Number(((value ?? least - step) + steps * step).toFixed(2));
  const more = (face, disabled) => ({ className: "repeats", ariaLabel: `${say(key)} ${face}`, disabled });
  return group(
    "stepper",
    text("span", say(key)),
    button("−", () => change(by(-1)), more("−", !value)),
    text("b", value ? `${(value / size).toLocaleString(state.words.code)} ${say(unit)}` : "–"),
    button("+", () => change(by(1)), more("+", value >= most)),
  );
}

bind({
  "open-settings"() {
    setMode("settings");
    showSettings();
  },
  "close-settings": goBack,
});
