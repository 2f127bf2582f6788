"""The boot check's virtual machine: a shell on its second serial port, and a USB receiver."""

import contextlib
import signal
import socket
import threading
import time

from navd.core.gps.receiver import Fix
from navd.core.gps.writer import gga, rmc
from tools.support.harness import Process, wait_for

_PARKED = Fix(52.3598, 5.0805, 0.0, None, None)
_DONE = "command-has-ended"


class Machine:
    def __init__(self, work, clock="utc", root="rw"):
        boot, self._work = work / "base" / "boot", work
        for name in ("shell", "monitor"):
            (work / name).unlink(missing_ok=True)
        self.qemu = Process(
            *("qemu-system-x86_64", "-m", 2048, "-display", "none", "-nic", "none"),
            *("-accel", "tcg", "-cpu", "max"),
            *("-rtc", f"base={clock}", "-device", "qemu-xhci"),
            *("-kernel", next(boot.glob("vmlinuz-*")), "-initrd", next(boot.glob("initrd.img-*"))),
            *("-append", f"root=/dev/vda {root} console=ttyS0"),
            *("-drive", f"file={work}/root.img,format=raw,if=virtio"),
            *("-drive", f"file={work}/state.img,format=raw,if=virtio"),
            *("-serial", f"file:{work}/console", "-serial", f"unix:{work}/shell,server"),
            *("-monitor", f"unix:{work}/monitor,server,nowait"),
        )
        self._shell = self._connect("shell")
        self._monitor = self._connect("monitor")
        self._lines = self._shell.makefile("r", errors="replace")

    def __enter__(self):
        try:
            self._until("booted", 300)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.qemu.stop(signal.SIGKILL)

    def shell(self, command, seconds=240):
        """What it prints, on either stream."""
        self._shell.sendall(f"({command}) </dev/null 2>&1; echo; echo {_DONE}\n".encode())
        return self._until(_DONE, seconds)

    @contextlib.contextmanager
    def receiver(self):
        """An FTDI bridge with a receiver that stands in the demo's town."""
        path, name = self._work / "gps", f"gps{time.monotonic_ns()}"
        path.unlink(missing_ok=True)
        self._tell(f"chardev-add socket,id={name},path={path},server=on,wait=off")
        line, pulled = self._connect("gps"), threading.Event()
        self._tell(f"device_add usb-serial,id={name},chardev={name}")

        def send():
            with contextlib.suppress(OSError):
                while not pulled.wait(1):
                    line.sendall(gga(now := time.time(), _PARKED) + rmc(now, _PARKED))

        def discard_echoes():
            """A port echoes until it has been set up, and qemu stops while nobody reads that."""
            with contextlib.suppress(OSError):
                while line.recv(4096):
                    pass

        for work in (send, discard_echoes):
            threading.Thread(target=work, daemon=True).start()
        try:
            yield
        finally:
            pulled.set()
            with contextlib.suppress(OSError):  # the power may have been cut
                self._tell(f"device_del {name}")

    def _tell(self, command):
        self._monitor.sendall(f"{command}\n".encode())

    def _connect(self, name):
        line = socket.socket(socket.AF_UNIX)
        wait_for(lambda: line.connect_ex(str(self._work / name)) == 0)
        return line

    def _until(self, last, seconds):
        self._shell.settimeout(seconds)
        lines = []
        for line in self._lines:
            if line.strip().endswith(last):
                return "".join(lines).strip()
            lines.append(line)
        raise RuntimeError(f"The machine stopped:\n{self.qemu.log}")
