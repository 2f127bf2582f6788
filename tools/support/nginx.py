"""Debian's nginx, on loopback, with the configuration that the project ships."""

import contextlib
import subprocess
from pathlib import Path

from navd.demo.processes import free_port
from tools.support.harness import Process, is_listening

TOKEN = "a-token-for-tests"


class Nginx(Process):
    def __init__(self, folder, exported):
        self.port, self.certificate, key = free_port(), folder / "feed.crt", folder / "feed.key"
        subject = "-subj", "/CN=feed", "-addext", "subjectAltName=IP:127.0.0.1", "-days", "2"
        request = (
            "openssl",
            "req",
            "-x509",
            "-nodes",
            "-newkey",
            "ec",
            "-pkeyopt",
            "ec_paramgen_curve:prime256v1",
        )
        subprocess.run(
            [*request, *subject, "-keyout", key, "-out", self.certificate],
            check=True,
            capture_output=True,
        )
        server = (Path(__file__).parents[2] / "config" / "nginx-feed.conf").read_text()
        changes = {
            "443": f"127.0.0.1:{self.port}",
            "CHANGE-ME": TOKEN,
            "/etc/navd": folder,
            "/var/lib/navd-traffic/feed": exported,
        }
        for old, new in changes.items():
            server = server.replace(old, str(new), 1 if old == "443" else -1)
        super().__init__(*_command(folder, server))
        self.wait_until(lambda: is_listening(self.port))
        self.url = f"https://127.0.0.1:{self.port}"


@contextlib.contextmanager
def static_site(root):
    """Plain HTTP with no token. Gives its address."""
    port = free_port()
    server = f"server {{ listen 127.0.0.1:{port} backlog=4096; root {root}; access_log off; }}"
    with Process(*_command(root.parent, server)) as nginx:
        nginx.wait_until(lambda: is_listening(port))
        yield f"http://127.0.0.1:{port}"


def _command(folder, server):
    kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
    paths = "".join(f"{kind}_temp_path {folder};" for kind in kinds)
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; "
        f"events {{ worker_connections 20000; }} http {{ {paths}\n{server} }}"
    )
    return "nginx", "-e", "stderr", "-c", folder / "nginx.conf"
