// Dragging, pinching, the wheel and pressing, on a map's canvas.

import { between, gap } from "./geometry.js";

const PRESS_PIXELS = 20; // a finger that stays this near to where it came down is only shaking
const LONG_PRESS_MS = 700;

export function listenForGestures(canvas, camera, { onMove, onPress }) {
  const fingers = new Map();
  let [pressed, pressedAt] = [null, 0]; // the pixel, for as long as it may be a press
  const pixelOf = (event) => [event.offsetX, event.offsetY];

  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    [pressed, pressedAt] = [fingers.size ? null : pixelOf(event), event.timeStamp];
    fingers.set(event.pointerId, pixelOf(event));
  });
  canvas.addEventListener("pointermove", (event) => {
    const [before, now] = [fingers.get(event.pointerId), pixelOf(event)];
    if (!before) return;
    if (pressed && gap(pressed, now) < PRESS_PIXELS) return;
    fingers.set(event.pointerId, now);
    pressed = null;
    const other = [...fingers.values()].find((pixel) => pixel !== now);
    if (other)
      camera.zoom(gap(now, other) / (gap(before, other) || 1), between(before, other, 0.5));
    camera.anchor = camera.anchor.map(
      (pixel, axis) => pixel + (now[axis] - before[axis]) / fingers.size,
    );
    onMove();
  });
  canvas.addEventListener("pointerup", (event) => {
    if (fingers.delete(event.pointerId) && pressed)
      onPress(camera.toPlane(pressed), event.timeStamp - pressedAt > LONG_PRESS_MS, pressed);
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
