// Search, and the saved and recent places.
import { attempt, bind, button, fill, group, onPress, row, text, toast } from "./controls.js";
import { Keyboard } from "./keyboard.js";
import { preview } from "./preview.js";
import { daemon, element, mode, say, setMode, state } from "./state.js";
import { goBack, map } from "./view.js";

const LIMIT = 12;
const ERRANDS = ["fuel", "charging_station", "parking", "restaurant", "fast_food", "cafe", "toilets"];

export const keyboard = new Keyboard(element("keyboard"), element("query"), () => attempt(search));
let searches = 0; // an answer to any but the latest is dropped

async function search() {
  const [query, number] = [element("query").value.trim(), ++searches];
  const found = await (query ? daemon.call("search", { query, limit: LIMIT }) : daemon.call("places.list"));
  if (number === searches) {
    if (query) showResults(found.results);
    else showPlaces(found);
  }
  return found.results;
}

async function searchKind(query) {
  const [isAlong, number] = [Boolean(state.trip?.route), ++searches];
  element("query").value = "";
  keyboard.show(false);
  let { results } = await daemon.call("search", { query, limit: LIMIT, along_route: isAlong });
  if (isAlong && !results.length) ({ results } = await daemon.call("search", { query, limit: LIMIT }));
  if (number === searches) showResults(results);
}

function showResults(results) {
  const { words } = state;
  const rows = results.map((found) => {
    const detail = [words.kind(found.kind), found.address].filter(Boolean).join(" · ");
    const detour = found.detour !== null && say("detour", { duration: words.duration(found.detour) });
    const away = [found.distance !== null && words.distance(found.distance), detour].filter(Boolean);
    const title = found.match === "exact" ? found.name : `${found.name} ?`;
    return row(title, away.join(" · "), detail.charAt(0).toUpperCase() + detail.slice(1), () => choose(found));
  });
  fill("results", rows.length ? rows : [text("p", say("nothing_found"))]);
}

const choose = (found) => preview(found, ERRANDS.includes(found.kind));
const rank = ({ name }) => ["work", "home"].indexOf(name.toLowerCase());
const nameOf = (place) => (rank(place) < 0 ? place.name : say(place.name.toLowerCase()));

// Home and work come first, then the other saved places, and then the recent ones.
function showPlaces({ saved, recent }) {
  const isNew = (place) => !saved.some(({ lat, lon }) => lat === place.lat && lon === place.lon);
  const places = [...[...saved].sort((a, b) => rank(b) - rank(a)), ...recent.filter(isNew)];
  const rows = places.map((place) => {
    const [name, isSaved] = [nameOf(place), saved.includes(place)];
    return group(
      "line",
      row(name, isSaved ? "★" : "", place.address, () => preview({ ...place, name })),
      button("✕", () => remove(place, isSaved), { ariaLabel: `${say("remove")}: ${name}` }),
    );
  });
  fill("results", rows);
}

async function remove({ name, address, ...place }, isSaved) {
  const refresh = () => Promise.all([search(), showHome()]);
  await daemon.call("places.remove", { name, place });
  await refresh();
  const restore = () => daemon.call("places.save", { name, place: { ...place, name: address || null } });
  toast(`${say("removed")}: ${nameOf({ name })}`, isSaved ? () => restore().then(refresh) : null);
}

// One tap from the map.
export async function showHome() {
  const home = (await daemon.call("places.list")).saved.find((place) => rank(place) === 1);
  element("go-home").hidden = !home;
  onPress(element("go-home"), () => preview({ ...home, name: say("home") }));
}

function openSearch() {
  const wasOpen = mode() === "search";
  setMode("search");
  toast("");
  element("query").focus();
  return wasOpen || search();
}

addEventListener("modechange", () => {
  if (mode() === "search") keyboard.offerScriptOf(map.names());
  else element("query").blur();
  keyboard.show(mode() === "search");
  if (mode() === "idle" && state.info) showHome().catch(() => {});
});
bind({ "close-search": goBack, "open-search": openSearch, query: openSearch });
for (const kind of element("kinds").children) onPress(kind, () => searchKind(kind.dataset.query));
element("query").onfocus = () => attempt(openSearch);
element("query").oninput = () => attempt(search);
element("search").onsubmit = (event) => {
  event.preventDefault();
  attempt(async () => {
    const [best] = (await search()) ?? [];
    if (best && best.match !== "poor") await choose(best);
  });
};
