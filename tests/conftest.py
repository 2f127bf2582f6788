import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from navd.demo.town import write_town
from navd.maps.files import build_snapshot
from tools.support.harness import scratch
from tools.support.workloads import open_prepared

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_folders():
    """No test reads or writes the user's cache, state or socket."""
    with tempfile.TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patch:
        for variable in ("XDG_CACHE_HOME", "XDG_STATE_HOME"):
            patch.setenv(variable, name)
        patch.setenv("NAVD_SOCKET", f"{name}/navd.sock")
        patch.setenv("no_proxy", "127.0.0.1,localhost")
        patch.setenv("PATH", os.environ["PATH"] + ":/usr/sbin")
        yield


@pytest.fixture
def folder():
    """With a short path, since a socket's may have only 107 bytes."""
    with scratch() as path:
        yield path


@pytest.fixture(scope="session")
def town_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    write_town(folder / "town.osm")
    build_snapshot(folder / "town.osm", folder / "town.navd")
    return folder / "town.navd"


@pytest.fixture(scope="session")
def town(town_file):
    return open_prepared(town_file)


@pytest.fixture(scope="session")
def data():
    path = Path(os.environ.get("NAVD_TEST_DATA", "/nonexistent"))
    if not path.is_dir():
        pytest.skip("NAVD_TEST_DATA does not name a folder of real maps, logs and drives")
    return path
