import gc
import os
import subprocess
import sys

import pytest
from filelock import FileLock
from hypothesis import settings

from fraccomp.cli import main

# For the workers. They fill the cores, so idle threads would spin; and memory that is given back is slow to get again.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("GLIBC_TUNABLES", "glibc.malloc.mmap_threshold=33554432:glibc.malloc.trim_threshold=1073741824")
# Numba and SymPy make millions of objects, and the collector would walk them all again and again.
gc.set_threshold(200_000, 50, 100)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_environment(tmp_path_factory, worker_id):
    """The workers of one run share a cache, and take turns to fill it, so that nothing compiles twice."""
    folder = tmp_path_factory.getbasetemp() if worker_id == "master" else tmp_path_factory.getbasetemp().parent
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(folder / "cache"))
        patch.delenv("NUMBA_CACHE_DIR", raising=False)
        patch.setattr("fraccomp.runtime.native.parallel._LOCK", FileLock(folder / "compiling"))
        patch.setenv("MPLBACKEND", "agg")
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # or each new process compiles all that it imports
        yield


@pytest.fixture
def python(tmp_path):
    """Run the interpreter in a new process, in the test's own folder."""

    def run(*arguments, **environment):
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(
            command, cwd=tmp_path, env=os.environ | environment, capture_output=True, encoding="utf-8", check=False
        )

    return run


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command, and return its exit status, standard output and standard error."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["fraccomp", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run
