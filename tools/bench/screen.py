"""The time to draw a frame of the screen in headless Chromium with no GPU, and screenshots."""

import argparse
from pathlib import Path

import numpy as np

from tools.support import workloads
from tools.support.browser import Dashboard, browser_page
from tools.support.feeds import ServedFeed
from tools.support.harness import scratch, table

# Reading a pixel back makes the browser rasterise the frame before the clock stops.
_FRAMES = """async () => {
  const { map } = await import("./screen.js");
  const times = [];
  map.follow(false);
  for (let frame = 0; frame < 120; frame++) {
    await new Promise((resolve) => setTimeout(resolve, 5));
    map.camera.bearing += 3;
    const began = performance.now();
    map.draw();
    map.painter.context.getImageData(0, 0, 1, 1);
    times.push(performance.now() - began);
  }
  return [times, map.painter.seen.length];
}"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("map", type=Path)
    parser.add_argument("start", help="LAT,LON or a name")
    parser.add_argument("destination", help="a name to search for")
    parser.add_argument("--seconds", type=int, default=45, help="of driving before the pictures")
    parser.add_argument("--pictures", type=Path, metavar="DIR")
    arguments = parser.parse_args()
    prepared, rows = workloads.open_prepared(arguments.map), []
    start, noon = prepared.resolve(arguments.start, None), workloads.tuesday(prepared.map, 12)

    def shoot(name):
        page.wait_for_timeout(1800)
        if arguments.pictures:
            page.screenshot(path=arguments.pictures / f"{prepared.map.info.name}-{name}.png")

    with scratch() as folder, ServedFeed(prepared.map) as served, browser_page() as page:
        served.publish(workloads.live_jams(prepared.map, noon, share=0.15))
        with Dashboard(
            folder, arguments.map, (start.lat, start.lon), noon, "--traffic", served.url
        ) as dashboard:
            page.goto(dashboard.url)
            shoot("idle")
            page.fill("#query", arguments.destination)
            shoot("search")
            page.click("#results button")
            shoot("preview")
            page.click("#start")
            dashboard.follow_the_trip()
            dashboard.drive(arguments.seconds)
            for name, size in (("day", (800, 480)), ("night", (800, 480)), ("laptop", (1440, 900))):
                page.set_viewport_size(dict(zip(("width", "height"), size, strict=True)))
                for _ in range(3):
                    dashboard.drive(1, 0.6)
                page.wait_for_timeout(100)
                if arguments.pictures:
                    page.screenshot(
                        path=arguments.pictures / f"{prepared.map.info.name}-{name}.png"
                    )
                times, ways = page.evaluate(_FRAMES)
                rows.append(
                    (
                        f"{name}, {size[0]}×{size[1]}",
                        ways,
                        *(f"{ms:.1f} ms" for ms in np.percentile(times, (50, 95))),
                    )
                )
                page.click("#theme")
                page.click("#recentre")
        assert not page.faults, page.faults
    table("A frame", ("Screen", "Ways in view", "Median", "p95"), rows)


if __name__ == "__main__":
    main()
