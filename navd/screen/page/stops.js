// The trip's stops, to reorder and remove.
import { bind, button, group, row, toast } from "./controls.js";
import { daemon, element, mode, say, setMode, state } from "./state.js";
import { goBack } from "./view.js";

let shown = ""; // the rows are made anew only when the stops change, or a tap could miss them

export function showStops() {
  if (mode() !== "stops" || !state.trip) return;
  const { via, to, passed = [], progress } = state.trip;
  const listed = JSON.stringify([via, to, passed, state.words.code]);
  if (listed !== shown) {
    shown = listed;
    const last = group("line", row(nameOf(to), "", to.address ?? ""));
    element("stop-list").replaceChildren(...via.map(stopRow), last, ...passed.map(passedRow));
    element("best-order").hidden = via.length < 2;
  }
  const times = element("stop-list").querySelectorAll(".row > span");
  if (progress?.stops.length === via.length + 1)
    progress.stops.forEach((stop, at) => (times[at].textContent = state.words.clock(stop.arrival_time)));
}

const nameOf = (place) => place.name ?? place.id ?? say("dropped_pin");

async function setStops(via, optimize = false) {
  state.trip = await daemon.call("trip.set_stops", { via, optimize });
  showStops();
}

function stopRow(stop, at, via) {
  const others = via.filter((other) => other !== stop);
  const moveTo = (place) => setStops([...others.slice(0, place), stop, ...others.slice(place)]);
  const named = (key, disabled) => ({ ariaLabel: `${say(key)}: ${nameOf(stop)}`, disabled });
  const remove = () => setStops(others).then(() => toast(`${say("removed")}: ${nameOf(stop)}`, () => setStops(via)));
  return group(
    "line",
    row(`${at + 1}. ${nameOf(stop)}`, "", stop.address ?? ""),
    button("↑", () => moveTo(at - 1), named("earlier", at === 0)),
    button("↓", () => moveTo(at + 1), named("later", at === via.length - 1)),
    button("✕", remove, named("remove", false)),
  );
}

function passedRow(stop) {
  const add = () => setStops([stop, ...state.trip.via]);
  return group("line", row(nameOf(stop), "", say("passed")), button("+", add, { ariaLabel: say("add_stop") }));
}

bind({
  "open-stops"() {
    setMode("stops");
    showStops();
  },
  "close-stops": goBack,
  "best-order": () => setStops(state.trip.via, true),
});
