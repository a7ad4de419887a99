"""The cache can cost time, and nothing else."""

import os
import shutil

import pytest
from models import spec_text
from reference import relaxation

from fraccomp import build
from fraccomp.runtime.native import jit, processes, target
from fraccomp.storage import cache

RHS = "import fraccomp; print(fraccomp.build('decay.py').rhs(0, [3])[0])"


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_room", (0, 0))
    (tmp_path / "decay.py").write_text(spec_text("-2 * y"))
    return tmp_path / "cache/fraccomp"


def files():
    return {entry.path for entry in cache.entries()}


def doubled():
    """A new kernel each time, as in a new process."""

    def twice(x):
        return 2 * x

    return jit.exact_kernel(twice)


@pytest.mark.usefixtures("own_cache")
@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda data: data[: len(data) // 2], lambda data: data[:-1] + bytes([data[-1] ^ 1])]
)
def test_a_damaged_file_is_a_miss_and_is_mended(damage):
    assert doubled()(2) == 4
    (path,) = files()
    path.write_bytes(damage(path.read_bytes()))
    for hits in (0, 1):
        assert (kernel := doubled())(2) == 4 and sum(kernel.stats.cache_hits.values()) == hits


@pytest.mark.usefixtures("own_cache")
def test_a_run_survives_the_damage_of_every_file(python):
    assert python("-c", RHS).stdout == "-6.0\n"
    assert len(files()) == 3  # the module, its right side, and the kernel that calls that
    for path in files():
        path.write_bytes(path.read_bytes()[5:40])
    assert python("-c", RHS).stdout == "-6.0\n"


@pytest.mark.usefixtures("own_cache")
def test_a_file_under_another_name_is_a_miss():
    for key in "ab":
        cache.write(key, key.encode())
    shutil.copy(cache._path("a"), cache._path("b"))
    assert (cache.read("a"), cache.read("b")) == (b"a", None)


def test_a_full_disk_is_no_failure(own_cache, python):
    limit = "import resource, signal; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100));"
    result = python("-c", f"{limit} signal.signal(signal.SIGXFSZ, signal.SIG_IGN); {RHS}")
    assert (result.stdout, result.stderr, files()) == ("-6.0\n", "", set())


@pytest.mark.usefixtures("own_cache")
@pytest.mark.parametrize("what", ["RELEASE", "platform"])
def test_another_release_or_processor_has_files_of_its_own(monkeypatch, what):
    assert doubled()(2) == 4
    monkeypatch.setattr(jit, what, "other" if what == "RELEASE" else lambda: "other")
    assert (kernel := doubled())(2) == 4 and not kernel.stats.cache_hits and len(files()) == 2


def test_the_platform_holds_the_processor(python):
    script = "from fraccomp.runtime.native.target import platform; print(platform())"
    assert python("-c", script, NUMBA_CPU_NAME="generic").stdout.strip() not in ("", target.platform())


def test_an_edit_of_any_file_of_the_runtime_is_another_release(tmp_path, monkeypatch):
    runtime = shutil.copytree(target.Path(target.__file__).parents[1], tmp_path / "runtime")
    monkeypatch.setattr(target, "__file__", str(runtime / "native/target.py"))
    assert target.RELEASE.endswith(target._checksum())
    (path := runtime / "adaptive/tableau.py").write_text(path.read_text().replace("STAGES = LANES", "STAGES = 7"))
    assert not target.RELEASE.endswith(target._checksum())


@pytest.mark.usefixtures("own_cache")
@pytest.mark.parametrize(("limit", "value"), [("MAX_BYTES", 10_320), ("MAX_FILES", 10)])
def test_past_a_limit_the_files_that_were_used_longest_ago_go(monkeypatch, limit, value):
    monkeypatch.setattr(cache, limit, value)
    for age, key in enumerate(map(str, range(30))):
        cache.write(key, bytes(1_000))
        os.utime(cache._path(key), (age, age))
        assert cache.read("0") is not None and len(files()) <= 10
    assert cache.read("1") is None and cache.read("29") is not None


def test_the_command_shows_and_clears_nothing_but_the_cache(own_cache, cli, tmp_path):
    build(tmp_path / "decay.py")
    cache.write("key", bytes(2_000_000))
    (own_cache / "notes.txt").write_text("mine")
    (kept := tmp_path / "kept").mkdir()
    (kept / "data").touch()
    (own_cache / "code/link").symlink_to(kept)
    status, out, _ = cli("cache")
    assert status == 0 and str(own_cache) in out and "3 files, 2.0 MB" in out and "250 MB" in out
    assert cli("cache", "--clear")[:2] == (0, "removed 3 files, 2.0 MB\n")
    assert sorted(path.name for path in own_cache.rglob("*")) == ["code", "notes.txt"] and (kept / "data").exists()


def test_a_first_plain_call_compiles_half_of_its_solver_in_another_process(own_cache, python, tmp_path):
    """With the compiler switched off too, as it is for debugging, and the code where Numba's was told to go."""
    script = (
        "import fraccomp; from fraccomp.runtime.adaptive.stages import solve_stages as kernel;"
        "print(fraccomp.build('decay.py').solve()['y'][-1], sum(kernel.stats.cache_hits.values()))"
    )
    result = python("-c", script, NUMBA_CACHE_DIR=str(tmp_path / "scratch"), NUMBA_DISABLE_JIT="1")
    value, hits = map(float, result.stdout.split())
    assert (value, hits, result.stderr) == (pytest.approx(relaxation(0.5, 1.0, -2)), processes.cores() > 1, "")
    assert not (own_cache / "code").exists() and any((tmp_path / "scratch/fraccomp/code").iterdir())
