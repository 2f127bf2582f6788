// Dragging, pinching, the wheel and pressing, on a map's canvas.

import { between, gap } from "./geometry.js";

const PRESS_PIXELS = 8;
const LONG_PRESS_MS = 700;

export function listenForGestures(canvas, camera, { onMove, onPress }) {
  const fingers = new Map();
  let [travelled, pressedAt] = [0, 0];
  const pixelOf = (event) => [event.offsetX, event.offsetY];

  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    [travelled, pressedAt] = [fingers.size ? Infinity : 0, event.timeStamp];
    fingers.set(event.pointerId, pixelOf(event));
  });
  canvas.addEventListener("pointermove", (event) => {
    const [before, now] = [fingers.get(event.pointerId), pixelOf(event)];
    if (!before) return;
    fingers.set(event.pointerId, now);
    if ((travelled += gap(before, now)) < PRESS_PIXELS) return;
    const other = [...fingers.values()].find((pixel) => pixel !== now);
    if (other)
      camera.zoom(gap(now, other) / (gap(before, other) || 1), between(before, other, 0.5));
    camera.anchor = camera.anchor.map(
      (pixel, axis) => pixel + (now[axis] - before[axis]) / fingers.size,
    );
    onMove();
  });
  canvas.addEventListener("pointerup", (event) => {
    if (fingers.delete(event.pointerId) && travelled < PRESS_PIXELS)
      onPress(camera.toPlane(pixelOf(event)), event.timeStamp - pressedAt > LONG_PRESS_MS);
  });
  canvas.addEventListener("pointercancel", (event) => fingers.delete(event.pointerId));
  canvas.addEventListener(
    "wheel",
    (event) => {
      event.preventDefault();
      camera.zoom(Math.exp(-event.deltaY / 400), pixelOf(event));
      onMove();
    },
    { passive: false },
  );
}
