"""A page on an origin of its own, with the real map and routing libraries loaded into it."""

import contextlib
import functools
import http.server
import threading
from pathlib import Path

MODULES = Path(__file__).parents[2] / "tests" / "screen" / "node_modules"
_SCRIPTS = (
    "maplibre-gl/dist/maplibre-gl.js",
    "leaflet/dist/leaflet.js",
    "leaflet-routing-machine/dist/leaflet-routing-machine.js",
)
_SHOW_MAP = """([style, center, zoom]) => new Promise((resolve) => {
  document.body.innerHTML = '<div id="map" style="position: fixed; inset: 0"></div>';
  const canvasContextAttributes = { preserveDrawingBuffer: true };
  const options = { container: "map", style, center, zoom, canvasContextAttributes };
  window.map = new maplibregl.Map(options);
  map.once("idle", () => resolve());
})"""


class _Handler(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextlib.contextmanager
def other_origin():
    handler = functools.partial(_Handler, directory=MODULES)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def load_libraries(page, origin):
    page.route("**/favicon.ico", lambda route: route.fulfill(status=204))
    page.goto(origin)
    for script in _SCRIPTS:
        page.add_script_tag(url=f"{origin}/{script}")


def show_map(page, style_url, lat, lon, zoom):
    page.evaluate(_SHOW_MAP, [style_url, [lon, lat], zoom])
