// Incidents on the map: a road sign where each begins, and a line along it.

const [RED, AMBER, WHITE, INK] = ["#d3312b", "#f5a623", "#ffffff", "#17212b"];
const DISC = "M-13 0a13 13 0 1 0 26 0a13 13 0 1 0-26 0z";
const BAR = "M-8.5-2.5h17v5h-17z";
const TRIANGLE = "M0-15 15 11h-30z";
const MARK = "M-1.6-6h3.2v9h-3.2zM-1.6 5h3.2v3.2h-3.2z";

// Restrictions and the like are only listed.
export const isSigned = ({ closed, kind }) => closed || !["restriction", "other"].includes(kind);

// Red and white show by day and by night.
export function drawExtent(painter, { closed, kind }, points, width) {
  if (closed) painter.line(points, WHITE, width + 3);
  if (closed) painter.line(points, RED, width);
  else if (kind !== "queue") painter.line(points, AMBER, width / 2);
}

export function drawSign(painter, { closed }, point) {
  painter.at(point, null, () => {
    painter.shape(closed ? DISC : TRIANGLE, closed ? RED : AMBER, WHITE, 2.5);
    painter.shape(closed ? BAR : MARK, closed ? WHITE : INK, closed ? WHITE : INK, 0.01);
  });
}
