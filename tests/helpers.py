import contextlib
import http.server
import shutil
import subprocess
import threading

import numpy as np
import pytest

from navd.centre.publisher import Publisher
from navd.core.navigator import events
from navd.core.traffic import feed
from navd.core.traffic.codes import FIRST_LEVEL, LEVELS
from navd.core.traffic.reader import HeldTiles
from navd.core.traffic.speeds import Reports
from navd.core.traffic.state import Moment
from tools.support.harness import NAVD

STATION, HOSPITAL = "Meridale Station", "Meridale Hospital"


def needs(program):
    found = shutil.which(program) or shutil.which(program, path="/usr/sbin")
    return pytest.mark.skipif(not found, reason=f"{program} is not installed")


def navd(*words, status=0, **options):
    done = subprocess.run(
        [*NAVD, *map(str, words)], capture_output=True, check=False, timeout=300, **options
    )
    done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def reports_of(segments, level, time=np.inf):
    codes = np.full(len(segments), FIRST_LEVEL + LEVELS.index(level), np.uint8)
    return Reports(np.asarray(segments, np.int32), codes, np.full(len(segments), time))


def tiles_of(road_map, reports, time, profiles=None, incidents=()):
    """The event that a feed with these reports makes, at an uptime equal to the time."""
    publisher = Publisher(road_map)
    publisher.profiles = profiles or {}
    publisher.publish(reports, time, incidents)
    index = feed.decode_index(publisher.edition.index_file)
    return events.Tiles(
        time,
        HeldTiles(index.tiles, index.published, time),
        publisher.edition.files,
        Moment(time, None),
    )


@contextlib.contextmanager
def web_server(answer, tls=None):
    """`answer(request)` gives (status, body, headers), or None if it has replied itself."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            with contextlib.suppress(OSError):
                if reply := answer(self):
                    status, body, headers = (*reply, {})[:3]
                    self.send_response_only(status)
                    for name, value in {
                        "Date": self.date_time_string(),
                        "Content-Length": len(body),
                        **headers,
                    }.items():
                        self.send_header(name, str(value))
                    self.end_headers()
                    self.wfile.write(body)

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}"
        server.shutdown()
