// Buttons, rows and the toast. Text from the map or the driver is only ever set as text.
import { element, say } from "./state.js";

const [TOAST_MS, UNDO_MS] = [5000, 12000];
const [BOUNCE_MS, BOUNCE_PIXELS] = [500, 30];

let toastTimer;
let lastTap = { x: 0, y: 0, until: 0 };

// A finger in a moving car often lands twice, and the second time on whatever has appeared there.
export function isBounce(x, y) {
  return performance.now() < lastTap.until && Math.hypot(x - lastTap.x, y - lastTap.y) < BOUNCE_PIXELS;
}

addEventListener(
  "click",
  (event) => {
    if (!event.detail) return; // a key pressed it
    if (isBounce(event.clientX, event.clientY)) {
      event.stopPropagation();
      event.preventDefault();
    } else if (event.target.closest("button:not(.repeats)")) {
      lastTap = { x: event.clientX, y: event.clientY, until: performance.now() + BOUNCE_MS };
    }
  },
  true,
);

export async function attempt(action) {
  try {
    await action();
  } catch (error) {
    toast(error.message);
  }
}

// It does nothing while its last press is still being carried out.
export function onPress(target, action) {
  let isBusy = false;
  target.onclick = async (event) => {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    await attempt(action);
    isBusy = false;
  };
  return target;
}

export function bind(actions) {
  for (const [id, action] of Object.entries(actions)) onPress(element(id), action);
}

export function text(tag, content, more = {}) {
  return Object.assign(document.createElement(tag), { textContent: content, ...more });
}

export function group(className, ...children) {
  const own = text("div", "", { className });
  own.append(...children);
  return own;
}

export const button = (face, action, more) => onPress(text("button", face, more), action);

export function row(title, aside, detail, action) {
  const own = action ? button("", action, { className: "row" }) : group("row");
  own.append(text("b", title), text("span", aside), text("small", detail));
  return own;
}

export function fill(id, rows) {
  element(id).replaceChildren(...rows);
  element(id).scrollTop = 0;
}

export function toast(words, undo = null) {
  element("news").textContent = words;
  element("toast").hidden = !words;
  Object.assign(element("undo"), { hidden: !undo, textContent: say("undo") });
  onPress(element("undo"), () => undo().then(() => toast("")));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (element("toast").hidden = true), undo ? UNDO_MS : TOAST_MS);
}
