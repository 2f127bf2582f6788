"""Patches between two versions of real maps, through `navd map publish`, nginx and `map update`.

The peers are the whole map under zstd, and one zstd frame with the old map as its dictionary, as
`zstd --patch-from` makes.
"""

import argparse
import filecmp
import json
import shutil
import subprocess
import sys
from pathlib import Path

import zstandard

from tools.support.edits import write_edited
from tools.support.harness import NAVD, scratch, table, timed
from tools.support.nginx import static_site

# A child's peak starts from its parent's, so a small parent stands between.
_MEASURE = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stderr=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)"""


def navd(*words):
    """Its output, and its peak memory in MB."""
    command = [sys.executable, "-c", _MEASURE, *NAVD, *map(str, words)]
    done = subprocess.run(command, capture_output=True, check=True)
    return done.stdout, int(done.stderr) / 1024


def row(extract, folder):
    old, new, car = (folder / f"{name}.navd" for name in ("old", "new", "car"))
    changed, streets = write_edited(extract, folder / extract.name, seed=1)
    for source, snapshot in ((extract, old), (folder / extract.name, new)):
        navd("map", "build", source, "-o", snapshot)
        publish_s, _ = timed(
            lambda path=snapshot: navd("map", "publish", path, "--to", folder / "site")
        )
    shutil.copy(old, car)
    with static_site(folder / "site") as url:
        printed, peak_mb = navd("map", "update", url, "--map", car, "--json")
    assert filecmp.cmp(car, new, shallow=False)
    base = zstandard.ZstdCompressionDict(old.read_bytes(), zstandard.DICT_TYPE_RAWCONTENT)
    how = zstandard.ZstdCompressionParameters.from_level(19, window_log=27, enable_ldm=True)
    peers = (
        zstandard.ZstdCompressor(dict_data=one, compression_params=how) for one in (base, None)
    )
    size = new.stat().st_size
    sizes = (
        json.loads(printed)["patch_bytes"],
        *(len(peer.compress(new.read_bytes())) for peer in peers),
    )
    shares = (f"{one / size:.1%}" for one in sizes)
    return (
        extract.name,
        f"{changed} of {streets:,}",
        f"{size / 1e6:.1f}",
        *shares,
        f"{publish_s:.1f}",
        f"{peak_mb:.0f}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extracts", type=Path, nargs="+")
    rows = []
    for extract in parser.parse_args().extracts:
        with scratch() as folder:
            rows.append(row(extract, folder))
    header = "Map", "Streets changed", "MB", "Patch", "One zstd frame", "Whole, zstd"
    table("Patches", [*header, "Publishing, s", "Updating, MB"], rows)


if __name__ == "__main__":
    main()
