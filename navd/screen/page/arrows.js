// Manoeuvres and lanes as SVG arrows.

const ANGLES = {
  "sharp left": -135,
  left: -90,
  "slight left": -42,
  "slight right": 42,
  right: 90,
  "sharp right": 135,
};

function svg(name, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.append(...children);
  return element;
}

const picture = (...parts) => svg("svg", { viewBox: "0 0 48 48" }, ...parts);
const stroke = (d, more = {}) => svg("path", { d, "stroke-width": 5, ...more });
const towards = ([x, y], degrees, length) => [
  x + length * Math.sin((degrees * Math.PI) / 180),
  y - length * Math.cos((degrees * Math.PI) / 180),
];

function head(base, degrees) {
  const corners = [
    towards(base, degrees, 9),
    towards(base, degrees + 90, 7),
    towards(base, degrees - 90, 7),
  ];
  return svg("path", { d: `M${corners.join("L")}z`, fill: "currentColor" });
}

function bend(modifier, drivesOnLeft, stemX) {
  if (modifier === "uturn") {
    const [from, to] = drivesOnLeft ? [14, 33] : [34, 15];
    return [
      stroke(`M${from} 43V18a9.5 9.5 0 0 ${Number(drivesOnLeft)} ${to - from} 0v10`),
      head([to, 29], 180),
    ];
  }
  const angle = ANGLES[modifier] ?? 0;
  const corner = [stemX ?? 24 - 10 * Math.sin((angle * Math.PI) / 180), 26 - Math.abs(angle) / 11];
  const tip = towards(corner, angle, stemX ? 13 : angle ? 19 : 12);
  return [
    stroke(`M${corner[0]} 43V${corner[1] + 6}Q${corner} ${towards(corner, angle, 6)}L${tip}`),
    head(tip, angle),
  ];
}

// `degrees` is how far round the car goes. The arrow stays clear of its own stem.
function roundabout({ degrees = 180, exit }, drivesOnLeft) {
  const [centre, angle] = [[24, 24], Math.max(-148, Math.min(135, 180 - degrees)) * (drivesOnLeft ? -1 : 1)];
  const isLong = drivesOnLeft ? angle > 0 : angle < 0;
  const arc = `A10 10 0 ${Number(isLong)} ${Number(drivesOnLeft)} ${towards(centre, angle, 10)}`;
  const number = {
    x: 24,
    y: 28.3,
    "text-anchor": "middle",
    "font-size": 12,
    "font-weight": 700,
    fill: "currentColor",
    stroke: "none",
  };
  return [
    svg("circle", { cx: 24, cy: 24, r: 10, "stroke-width": 4, class: "dim" }),
    stroke(`M24 45V34${arc}L${towards(centre, angle, 15)}`, { "stroke-width": 4 }),
    head(towards(centre, angle, 14.5), angle),
    svg("text", number, String(exit ?? "")),
  ];
}

export function maneuverArrow(maneuver, drivesOnLeft) {
  const { type, modifier } = maneuver;
  if (type === "arrive")
    return picture(
      stroke("M13 43V7", { "stroke-width": 4 }),
      svg("path", { d: "M13 8h25l-6 8.5 6 8.5H13z", fill: "currentColor" }),
    );
  if (type === "roundabout" || type === "rotary")
    return picture(...roundabout(maneuver, drivesOnLeft));
  const isBranch = ["fork", "off ramp"].includes(type) && modifier in ANGLES;
  const stemX = 24 - 10 * Math.sin((ANGLES[modifier] * Math.PI) / 180);
  return picture(
    ...(isBranch ? [stroke(`M${stemX} 43V6`, { class: "dim" })] : []),
    ...bend(modifier, drivesOnLeft),
  );
}

export function laneArrow({ indications, valid }, drivesOnLeft) {
  const arrows = indications.flatMap((indication) => bend(indication, drivesOnLeft, 24));
  return picture(svg("g", valid ? {} : { class: "dim" }, ...arrows));
}
