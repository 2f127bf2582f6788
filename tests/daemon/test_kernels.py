"""Kernels run without the compiler, and never run stale machine code."""

import compileall
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from navd.core.roads import graph
from tests.helpers import needs

pytestmark = needs("ld")

SCALE = """
from typing import NamedTuple
FACTOR = 2
class Pair(NamedTuple):
    first: int
    second: int
"""
KERNEL = """
from navd import scale
from navd.support.jit import kernel

@kernel
def scaled(pair: scale.Pair) -> int:
    if pair.first < 0:
        raise IndexError("below zero")
    return pair.first * scale.FACTOR
"""
SCRIPT = """
import logging, sys
logging.basicConfig(level='INFO')
from navd.sample import scale, scaled
from navd.support.kernels.machine_code import why_lacking
{before}
print(why_lacking([scaled.__wrapped__]))
try:
    print(scaled(scale.Pair(first={first}, second=7)))
except Exception as error:
    print(repr(error))
print('numba' in sys.modules)
"""


class Install:
    """A copy of the kernels' machinery, with one small kernel."""

    def __init__(self, folder):
        self.folder, self.package = folder, folder / "navd"
        source = Path(__file__).parents[2] / "navd"
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(source / "support", self.package / "support", ignore=ignored)
        shutil.copy(source / "__init__.py", self.package)
        (self.package / "scale.py").write_text(SCALE)
        (self.package / "sample.py").write_text(KERNEL)

    def run(self, first=5, before="", **variables):
        """The result, and whether it took the compiler. `cause` is what the doctor would say."""
        done = subprocess.run(
            [sys.executable, "-B", "-c", SCRIPT.format(first=first, before=before)],
            cwd=self.folder,
            env={**os.environ, "XDG_CACHE_HOME": str(self.folder / "cache"), **variables},
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, done.stderr
        self.cause, result, has_numba = done.stdout.splitlines()
        return result, has_numba == "True"


@pytest.fixture
def install(folder):
    return Install(folder)


def test_machine_code_is_checked_and_fits_the_cpu(install):
    assert (install.run(), install.cause) == (("10", True), "Machine code is missing for 1 of them")
    assert (install.run(), install.cause) == (("10", False), "None")
    assert install.run(NUMBA_CPU_NAME="generic") == ("10", True)
    assert install.cause == "They were compiled for another CPU or Python"
    for library in install.package.rglob("*.so"):
        library.write_bytes(library.read_bytes()[:2000])
    assert [install.run(), "damaged" in install.cause] == [("10", True), True]
    assert install.run() == ("10", False)


def test_it_compiles_once_with_no_linker_and_a_read_only_install(install):
    (install.package / "__pycache__").write_text("not a folder, as on a read-only root")
    assert [install.run(PATH=""), install.run(PATH="")] == [("10", True), ("10", False)]
    assert "no linker" in install.cause


@pytest.mark.parametrize(
    ("old", "new", "result"),
    [("= 2", "= 3", "15"), ("first: int\n    second", "second: int\n    first", "10")],
)
def test_it_follows_a_module_imported_from_its_package(install, old, new, result):
    assert install.run() == ("10", True)
    (install.package / "scale.py").write_text(SCALE.replace(old, new))
    assert install.run() == (result, True)


def test_a_file_that_changes_after_its_import_leaves_no_stale_code(install):
    change = f"open('navd/sample.py', 'w').write({KERNEL.replace('first *', 'first +')!r})"
    assert install.run(before=change) == ("10", True)
    assert install.run() == ("7", True)


def test_it_follows_an_install_of_pyc_files_alone(install):
    for factor in (2, 3):
        (install.package / "scale.py").write_text(SCALE.replace("2", str(factor)))
        compileall.compile_dir(install.package, quiet=2, legacy=True, force=True)
        for source in install.package.rglob("*.py"):
            source.unlink()
        assert install.run() == (str(5 * factor), True)
    assert install.run() == ("15", False)


def test_an_exception_keeps_its_type(install):
    raised = "IndexError('below zero')"
    assert [install.run(first=-1), install.run(first=-1)] == [(raised, True), (raised, False)]


@pytest.mark.parametrize(
    "keys",
    [
        [0],
        None,
        3,
        np.zeros(2),
        np.zeros((2, 1), np.int32),
        np.zeros(4, np.int32)[::2],
        np.zeros(2, ">i4"),
    ],
)
def test_machine_code_refuses_a_wrong_argument(keys):
    graph.group_by(np.arange(2), 2)
    first, members = np.zeros(3, np.int32), np.zeros(2, np.int32)
    entry = graph._counting_sort.entries[0]
    assert entry(keys, first, members) is NotImplemented is entry(first, members)
    assert entry(np.zeros(2, np.int32), first, members) is None
