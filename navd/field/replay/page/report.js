// The drive report. The screen's geometry.js, gestures.js and painter.js come before it in the page.

const drive = JSON.parse(document.getElementById("drive").textContent);
const element = (id) => document.getElementById(id);
const COLOURS = {
  outage: "#00a08a",
  rerouted: "#d98200",
  prompt: "#9aa8b7",
  trip: "#14935f",
  mark: "#a626c9",
};
const AXIS_PIXELS = 3 * parseFloat(getComputedStyle(document.documentElement).fontSize);

const plane = new Plane(...drive.centre);
const [raw, matched] = [plane.line(drive.raw), plane.line(drive.matched)];
const roads = drive.roads.map((road) => prepareRoad(plane, road));
const duration = drive.axis.at(-1) || 1;
const stretches = [0, ...drive.breaks].map((first, number) => [first, drive.breaks[number]]);
const camera = new Camera();
const painter = new Painter(element("map"), camera);
const clockFormat = new Intl.DateTimeFormat("en", {
  timeZone: drive.time_zone,
  timeStyle: "medium",
  hourCycle: "h23",
});
const clock = (seconds) => clockFormat.format(new Date(1000 * (drive.start + seconds)));
let [at, frame] = [0, 0];

function make(tag, textContent, ...children) {
  const made = Object.assign(document.createElement(tag), { textContent });
  made.append(...children);
  return made;
}

function drawMap() {
  frame = 0;
  painter.clear();
  const smallest = camera.metresPerPixel > 20 ? 2 : camera.metresPerPixel > 4 ? 3 : 4;
  painter.roads(roads.filter((road) => road.rank <= smallest));
  for (const [first, beyond] of stretches) painter.line(matched.slice(first, beyond), "#2b7ff5", 5);
  for (const [first, last] of drive.estimates) {
    const beyond = last + (drive.breaks.includes(last + 1) ? 1 : 2);
    painter.line(matched.slice(Math.max(first - 1, 0), beyond), COLOURS.outage, 5);
  }
  for (const [first, beyond] of stretches) {
    const fixes = raw.slice(first, beyond).filter((_, row) => !drive.estimated[first + row]);
    painter.line(fixes, "#e5392f", 1.5);
  }
  painter.names([]);
  for (const { kind, row } of drive.events)
    if (kind === "rerouted" || kind === "mark") painter.pin(matched[row], COLOURS[kind]);
  painter.car(matched[at], drive.headings[at] ?? 0, drive.estimated[at]);
}

function redraw() {
  frame ||= requestAnimationFrame(drawMap);
}

// Each series is [name, colour, a value or null for each position].
function drawChart(canvas, series) {
  series = series.filter(([, , values]) => values.some((value) => value !== null));
  canvas.hidden = !series.length;
  if (canvas.hidden) return;
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  const [, low, , high] = boundsOf([
    [0, 0],
    [0, 1],
    ...series.flatMap(([, , values]) => values.map((value) => [0, value ?? 0])),
  ]);
  const x = (row) => AXIS_PIXELS + (drive.axis[row] / duration) * (width - AXIS_PIXELS);
  const y = (value) => height - 8 - ((value - low) / (high - low)) * (height - 30);
  for (const { kind, row, end } of drive.events) {
    context.fillStyle = COLOURS[kind] + (end > row ? "44" : "");
    const top = kind === "prompt" ? height - 7 : 20;
    context.fillRect(x(row), top, Math.max(x(end) - x(row), 1.5), height);
  }
  context.font = "12px system-ui, sans-serif";
  for (const value of new Set([low, 0, high])) {
    context.fillStyle = "#d9dee3";
    context.fillRect(AXIS_PIXELS, y(value), width, 1);
    context.fillStyle = "#5b6875";
    if (value === 0 || Math.abs(y(value) - y(0)) > 12)
      context.fillText(+value.toFixed(high - low < 20), 4, y(value) + 4);
  }
  let legendX = AXIS_PIXELS + 6;
  for (const [name, colour, values] of series) {
    Object.assign(context, {
      strokeStyle: colour,
      fillStyle: colour,
      lineWidth: 1.4,
      lineJoin: "bevel",
    });
    context.fillText(name, legendX, 14);
    legendX += context.measureText(name).width + 16;
    context.beginPath();
    values.forEach((value, row) => {
      if (value !== null)
        context[values[row - 1] == null ? "moveTo" : "lineTo"](x(row), y(value));
    });
    context.stroke();
  }
}

function drawCharts() {

  drawChart(element("speeds"), [
    [`Speed, ${drive.speed_unit}`, "#1769e0", drive.speeds],
    ["Limit", "#d3312b", drive.limits],
  ]);
  drawChart(element("reception"), [
    ["Satellites", "#5b6875", drive.satellites],
    ["HDOP", "#d98200", drive.hdop],
    ["Metres from the road", "#e5392f", drive.off_road],
  ]);
  drawChart(element("arrivals"), [
    ["Predicted arrival, in minutes after that trip's actual arrival", "#0b6b4f", drive.errors],
  ]);
}

function scrubTo(seconds) {
  at = lastUpTo(drive.axis, seconds);
  element("scrub").value = seconds;
  element("cursor").style.left = `${(100 * seconds) / duration}%`;
  const [speed, limit, predicted] = [drive.speeds[at], drive.limits[at], drive.predicted[at]];
  element("now").textContent = [
    clock(drive.seconds[at]),
    speed !== null && `${Math.round(speed)} ${drive.speed_unit}`,
    limit !== null && `limit ${Math.round(limit)}`,
    drive.names[drive.named[at]],
    drive.estimated[at] && "estimated",
    predicted !== null && `arrival predicted ${clock(predicted)}`,
  ]
    .filter(Boolean)
    .join(" · ");
  const [x, y] = camera.toScreen(matched[at]);
  if (x < 20 || y < 20 || x > camera.size[0] - 20 || y > camera.size[1] - 20) {
    Object.assign(camera, { point: matched[at], anchor: camera.size.map((pixels) => pixels / 2) });
  }
  redraw();
}

document.title = document.querySelector("h1").textContent = drive.title;
document
  .querySelector("dl")
  .append(...drive.summary.flatMap(([name, words]) => [make("dt", name), make("dd", words)]));
for (const { kind, row, words } of drive.events) {
  const button = make("button", "", make("time", clock(drive.seconds[row])), make("span", words));
  button.style.setProperty("--colour", COLOURS[kind]);
  button.onclick = () => scrubTo(drive.axis[row]);
  element("events").append(button);
}
if (!drive.events.length) element("events").textContent = "No outage, no mark and no trip.";
Object.assign(element("scrub"), {
  max: duration,
  oninput: (event) => scrubTo(event.target.valueAsNumber),
});
element("charts").onpointerdown = element("charts").onpointermove = ({ buttons, clientX }) => {
  const { left, width } = element("charts").getBoundingClientRect();
  if (buttons) scrubTo(Math.max(0, Math.min(1, (clientX - left) / width)) * duration);
};
listenForGestures(element("map"), camera, {
  onMove: redraw,
  onPress: (point) =>
    scrubTo(
      drive.axis[
        matched.reduce(
          (best, one, row) => (gap(one, point) < gap(matched[best], point) ? row : best),
          0,
        )
      ],
    ),
});
addEventListener("resize", () => (drawCharts(), redraw()));
drawCharts();
painter.clear();
camera.fit(boundsOf(matched), [40, 40, camera.size[0] - 40, camera.size[1] - 40]);
scrubTo(0);
