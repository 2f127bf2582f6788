// Night is when the sun is down where the car is, unless the driver or the browser says otherwise.
import { RADIANS } from "./geometry.js";
import { state } from "./state.js";
import { map } from "./view.js";

let chosen = null;

export function applyTheme() {
  const isNight =
    matchMedia("(prefers-color-scheme: dark)").matches || (state.position?.time && isSunDown(state.position));
  const theme = chosen ?? (isNight ? "night" : "day");
  if (theme === document.documentElement.dataset.theme) return;
  document.documentElement.dataset.theme = theme;
  map.setTheme(theme);
}

export function swapTheme() {
  chosen = document.documentElement.dataset.theme === "day" ? "night" : "day";
  applyTheme();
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
