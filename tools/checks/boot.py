"""A booted car: navd installed in a Debian image, under qemu with the real systemd.

    sudo python -m tools.checks.boot WORK_FOLDER

It needs debootstrap, e2fsprogs, qemu-system-x86 and a network. The release is installed first, and
this checkout replaces it in the middle of a trip. Ending qemu's process is a power cut.
"""

import argparse
import contextlib
import json
import os
import random
import shutil
import signal
import subprocess
import time
from pathlib import Path

from tools.checks.machine import Machine
from tools.support.harness import NAVD, table, wait_for

RELEASE = "c64de74"
CHECKOUT = Path(__file__).parents[2]
PACKAGES = (
    "systemd,systemd-sysv,udev,dbus,kmod,linux-image-amd64,python3-venv,ca-certificates,binutils"
)
HOSPITAL = "Meridale Hospital"
PORTABLE = {"NUMBA_CPU_NAME": "generic"}  # so that nothing compiles under emulation
SHELL_UNIT = """[Service]
ExecStart=/bin/sh -c 'stty -echo -icanon; echo booted; exec sh -c "cat | sh"'
Environment=NUMBA_CPU_NAME=generic XDG_CACHE_HOME=/var/cache
Environment=PIP_NO_INDEX=1 PIP_FIND_LINKS=/root/wheels
StandardInput=tty
TTYPath=/dev/ttyS1
[Install]
WantedBy=multi-user.target
"""


def run(*command, **options):
    subprocess.run(list(map(str, command)), check=True, **options)


def build_image(work):
    base, root = work / "base", work / "root"
    if not (base / "whole").exists():
        run("debootstrap", "--variant=minbase", f"--include={PACKAGES}", "bookworm", base)
        (base / "whole").touch()
    shutil.rmtree(root, ignore_errors=True)
    run("cp", "-a", base, root)
    for name, revision in (("release", RELEASE), ("checkout", "HEAD")):
        (folder := root / "root" / name).mkdir()
        run("git", "-C", CHECKOUT, "archive", "-o", work / "source.tar", revision)
        run("tar", "-xf", work / "source.tar", "-C", folder)
    wheels = ("--only-binary=:all:", "--python-version=3.11", "-d", root / "root/wheels")
    run(NAVD[0], "-m", "pip", "download", "-q", *wheels, root / "root/checkout", "hatchling")
    units = root / "etc/systemd/system"
    (units / "navd.service.d").mkdir()
    (units / "navd.service.d/cpu.conf").write_text(
        "[Service]\nEnvironment=NUMBA_CPU_NAME=generic\n"
    )
    (units / "shell.service").write_text(SHELL_UNIT)
    offline = {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "/root/wheels", **PORTABLE}
    script = """systemctl enable shell.service
        /root/release/tools/install.sh && navd map town -o /root/town.navd
        cp -a /opt/navd /root/released && cp /etc/systemd/system/navd.service /root/released.service
        /root/checkout/tools/install.sh && navd map town -o /root/new.navd
        cp -a /opt/navd/current/lib/*/site-packages/navd/__pycache__/kernels /var/cache/navd"""
    run("mount", "-t", "proc", "proc", root / "proc")
    try:
        run(
            "chroot",
            root,
            "sh",
            "-ec",
            script,
            env={"PATH": os.defpath + ":/usr/sbin:/usr/local/bin", **offline},
        )
    finally:
        run("umount", root / "proc")
    (root / "etc/fstab").write_text("/dev/vdb /var/lib/navd ext4 defaults 0 2\n")
    for name, size, source in (
        ("root.img", "4G", root),
        ("state.img", "32M", root / "var/lib/navd"),
    ):
        (work / name).unlink(missing_ok=True)
        owner = f"root_owner={source.stat().st_uid}:{source.stat().st_gid}"
        run("mke2fs", "-qt", "ext4", "-m0", "-E", owner, "-d", source, work / name, size)


def status(car):
    with contextlib.suppress(ValueError):
        return json.loads(car.shell("navd status --json 2>/dev/null"))
    return {"ready": False, "problems": [], "gps": {}}


def until(car, condition, seconds=240):
    return wait_for(lambda: condition(now := status(car)) and now, seconds, 0.5)


def has_its_trip(car, place=HOSPITAL):
    until(car, lambda now: now["ready"])
    return place in car.shell("navd trip")


def restarts(car):
    return int(car.shell("systemctl show -P NRestarts navd"))


def checks(work):
    """Yields each check's name once it has passed."""
    with Machine(work, clock="1970-01-02") as car:
        until(car, lambda now: "waits for a new map" in "".join(now["problems"]))
        time.sleep(10)
        assert restarts(car) == 0
        car.shell("cp /root/town.navd /var/lib/navd/map.navd")
        until(car, lambda now: now["ready"] and not now["problems"])
        yield "A first boot with no map"
        assert "Compiling" not in car.shell("journalctl -u navd")
        for _ in range(2):
            with car.receiver():
                now = until(car, lambda now: now["gps"].get("state") == "fix")
            until(car, lambda now: now["gps"].get("state") == "searching")
        yield "A receiver plugged in, pulled and plugged in again"
        assert now["time"].startswith(time.strftime("%Y"))
        car.shell(f"navd trip '{HOSPITAL}'")
        yield "A clock at 1970"
        car.shell("systemctl kill -s STOP navd")
        wait_for(lambda: restarts(car) == 1, 240, 2)
        assert has_its_trip(car)
        yield "The watchdog"
        car.shell(
            "cat /dev/zero >/var/lib/navd/filler; rm /var/lib/navd/trip*; "
            "cat /dev/zero >>/var/lib/navd/filler"
        )
        car.shell("navd trip 'Town Hall'")
        until(car, lambda now: "Cannot write" in "".join(now["problems"]))
        car.shell("rm /var/lib/navd/filler")
        until(car, lambda now: not now["problems"])
        car.shell("sync")
    with Machine(work, root="ro") as car:
        assert has_its_trip(car, "Town Hall")
        yield "A full disk"
        assert "Read-only" in car.shell("touch /file")
        assert "FAULT" not in (found := car.shell("navd doctor | grep -v receiver")), found
        yield "A read-only root"
    with Machine(work) as car, car.receiver():
        car.shell(
            "systemctl stop navd; mv /opt/navd /root/newer; "
            "rm /var/lib/navd/trip* /var/lib/navd/places*; "
            "mv /root/released /opt/navd; "
            "cp /root/released.service /etc/systemd/system/navd.service; "
            "systemctl daemon-reload; systemctl start navd"
        )
        until(car, lambda now: now["gps"].get("state") == "fix")
        assert "navd --help" in car.shell("navd places list")
        car.shell(f"navd trip '{HOSPITAL}'")
        assert "navd is installed" in (
            said := car.shell("/root/checkout/tools/install.sh", 3600)
        ), said
        assert has_its_trip(car) and "navd --help" not in car.shell("navd places list")
        car.shell("cp /root/new.navd /var/lib/navd/map.navd; sync")
        yield f"An upgrade from {RELEASE} in mid-trip"
    with Machine(work) as car:
        car.shell(
            "cp /root/town.navd /var/lib/navd/map.navd; "
            "navd map publish /root/town.navd --to /root/maps; "
            "navd map publish /root/new.navd --to /root/maps; "
            "systemd-run python3 -m http.server -b 127.0.0.1 -d /root/maps 8480; "
            "sed -i '1i map_updates = \"http://127.0.0.1:8480\"' /etc/navd/navd.toml; "
            "systemctl restart navd",
            900,
        )
        wait_for(lambda: "is downloaded" in car.shell("journalctl -u navd -n 20"), 600, 2)
        assert has_its_trip(car) and status(car)["map"]["format"] == 1
        car.shell("navd trip stop")
        until(car, lambda now: now["ready"] and now["map"]["format"] > 1, 600)
        car.shell(f"navd trip '{HOSPITAL}' --from 'Town Hall'; sync")
        yield "A map update inside the sandbox, which waits for the trip's end"
    chance, place = random.Random(0), HOSPITAL
    for _ in range(11):
        with Machine(work) as car, car.receiver():
            assert has_its_trip(car, place) and not status(car)["problems"]
            place = "Town Hall" if place == HOSPITAL else HOSPITAL
            car.shell(f"navd trip '{place}'")
            time.sleep(chance.uniform(0, 3))
            car.qemu.stop(signal.SIGKILL)
    yield "Ten power cuts"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    work = parser.parse_args().work.absolute()
    work.mkdir(parents=True, exist_ok=True)
    build_image(work)
    table("A booted car", ["Check", "Result"], ((name, "passed") for name in checks(work)))


if __name__ == "__main__":
    main()
