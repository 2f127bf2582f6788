// Has Ferrostar's core parse the route at a URL and drive it, and prints what it said on the way.

import { readFileSync } from "node:fs";
import * as core from "@stadiamaps/ferrostar/ferrostar_bg.js";

const binary = readFileSync(new URL("node_modules/@stadiamaps/ferrostar/ferrostar_bg.wasm", import.meta.url));
const { instance } = await WebAssembly.instantiate(binary, { "./ferrostar_bg.js": core });
core.__wbg_set_wasm(instance.exports);
instance.exports.__wbindgen_start();

const body = new Uint8Array(await (await fetch(process.argv[2])).arrayBuffer());
const [route] = new core.RouteAdapter("http://localhost/", "auto").parseResponse(body);
const navigation = new core.NavigationController(route, {
  stepAdvance: { DistanceToEndOfStep: { distance: 8, minimumHorizontalAccuracy: 20 } },
  routeDeviationTracking: "None",
  snappedLocationCourseFiltering: "Raw",
});
let car = core.locationSimulationFromRoute(route, 5, "None");
let trip = navigation.getInitialState(car.current_location);
const said = new Set();
for (let fix = 0; trip.Navigating && fix < 5000; fix++) {
  said.add(trip.Navigating.spokenInstruction?.text).add(trip.Navigating.visualInstruction?.primaryContent.text);
  car = core.advanceLocationSimulation(car);
  trip = navigation.updateUserLocation(car.current_location, trip);
}
console.log(JSON.stringify({ trip, said: [...said], annotated: route.steps[0].annotations.length }));
