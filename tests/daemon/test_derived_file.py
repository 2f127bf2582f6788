"""The mapped file of derived arrays."""

import contextlib
import shutil
import subprocess
import sys
from pathlib import Path

import msgspec
import numpy as np
import pytest

from navd.daemon import derived_file
from navd.maps.files import open_map
from navd.maps.mapped import BLOCK, MappedFile, block_checksums
from navd.support.errors import DamagedError, NavdError
from navd.support.storage import read_sealed, write_sealed
from tests.helpers import HOSPITAL, STATION
from tools.support.harness import Daemon, wait_for


def test_only_the_blocks_that_were_touched_are_checked(folder):
    (folder / "file").write_bytes(bytes(64 * BLOCK))
    checksums = block_checksums(folder / "file")
    with (folder / "file").open("r+b") as file:
        file.seek(60 * BLOCK)
        file.write(b"!")
    mapped = MappedFile(folder / "file", checksums)
    assert mapped.memory[0] == 0
    mapped.check_touched()
    assert mapped.memory[60 * BLOCK + 5] == 0
    with pytest.raises(DamagedError):
        mapped.check_touched()


@pytest.mark.parametrize("is_unseen", [False, True])
def test_damage_to_the_derived_file_gives_no_wrong_route(town_file, folder, is_unseen):
    def route(daemon):
        try:
            with daemon.client() as client:
                return client.route(HOSPITAL, STATION).routes[0]
        except NavdError:
            return None

    with Daemon(folder, town_file) as daemon:
        right = route(daemon)
        daemon.stop()
    (data,), (path,) = (list(folder.glob(f"state/map/*.{kind}")) for kind in ("derived", "index"))
    index = msgspec.msgpack.decode(read_sealed(path))
    with data.open("r+b") as file:
        file.seek(index["arrays"]["Graph.length"][2])
        file.write(np.full(341, 7, np.float32).tobytes())
    if is_unseen:  # as when the card itself changes some bits
        index["inodes"][1] = derived_file._inode(data)
        write_sealed(path, msgspec.msgpack.encode(index))
    with Daemon(folder, town_file) as daemon:
        assert wait_for(lambda: route(daemon)) == right


@pytest.mark.parametrize(("kind", "starts"), [("navd", 1), ("navd", 2), ("derived", 2)])
def test_a_write_to_a_map_in_use_gives_no_wrong_route(town_file, folder, kind, starts):
    def route(daemon):
        with contextlib.suppress(NavdError), daemon.client() as client:
            return client.route(HOSPITAL, STATION).routes[0]
        return None

    for _ in range(starts - 1):
        with Daemon(folder, town_file) as daemon:
            daemon.stop()
    with Daemon(folder, town_file) as daemon:
        right, (path,) = route(daemon), folder.glob(f"state/map/*.{kind}")
        stored = open_map(town_file).graph
        content = (stored.points if kind == "navd" else stored.length).tobytes()
        with path.open("r+b") as file:
            file.seek(path.read_bytes().index(content))
            file.write(content[8:])
        assert wait_for(lambda: route(daemon)) == right
        assert "is damaged" in daemon.log


def test_a_map_is_derived_alike_with_its_arrays_in_files(town_file, folder):
    script = (
        "import sys; from pathlib import Path; from navd.daemon import derived_file as own, spill; "
        "own._SPILLED_MAP_BYTES, spill._LEAST_BYTES = int(sys.argv[2]), 1000; "
        "own.os._exit(own._main(Path(sys.argv[1]), None))"
    )
    copy, contents = Path(shutil.copy(town_file, folder)), []
    for least in (0, 1 << 30):
        subprocess.run([sys.executable, "-c", script, copy, str(least)], check=True)
        contents.append(derived_file.paths_of(copy)[0].read_bytes())
    assert contents[0] == contents[1]
