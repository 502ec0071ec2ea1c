"""What a first run says and imports, and where its compiled code is kept."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import scmirror

KERNELS = """
from scmirror._base.compiled import announcing_compilation, compiled
@compiled
def one():
    return 1
@compiled
def two():
    return 2
def run(progress):
    for kernel in (one, two):
        with announcing_compilation(progress):
            kernel()
"""
# A file where a folder must be stops root too.
posix = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the user's cache folder is found in other ways")


@pytest.fixture
def said(tmp_path):
    """A function that runs two kernels in a new process, and returns the lines that it shows."""
    (tmp_path / "ours.py").write_text(KERNELS)
    (tmp_path / "temporary").mkdir()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "temporary")}

    def run(progress=True):
        code = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import ours; ours.run({progress})"
        done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
        return done.stderr.splitlines()

    return run


def test_the_wait_is_announced_once_and_not_again_from_the_cache(said):
    (line,) = said()
    assert "is compiling" in line
    assert said() == []


@pytest.mark.parametrize("damage", ["cut", "one bit", "swapped"])
def test_a_damaged_cache_is_compiled_again_once(said, tmp_path, damage):
    said()
    files = {path: path.read_bytes() for path in tmp_path.rglob("*.nbc")}
    for (path, code), other in zip(files.items(), reversed(files.values()), strict=True):
        flipped = code[:500] + bytes([code[500] ^ 1]) + code[501:]
        path.write_bytes({"cut": code[:40], "one bit": flipped, "swapped": other}[damage])
    assert len(said()) == 1
    assert said() == []


@pytest.mark.parametrize("progress", [None, False])
def test_nothing_is_said_where_no_bar_would_show(said, progress):
    assert said(progress) == []


@posix
@pytest.mark.parametrize(("blocked", "used"), [(["__pycache__"], "home"), (["__pycache__", "home"], "temporary")])
def test_the_cache_goes_to_the_next_folder(said, tmp_path, blocked, used):
    for name in blocked:
        (tmp_path / name).touch()
    said()
    assert {each.relative_to(tmp_path).parts[0] for each in tmp_path.rglob("*.nbc")} == {used}
    assert said() == []


@posix
@pytest.mark.parametrize("is_link", [False, True])
def test_a_temporary_folder_that_is_not_private_is_never_used_and_the_log_says_what_to_set(said, tmp_path, is_link):
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    folder = tmp_path / "temporary" / f"scmirror-kernels-{os.getuid()}"
    if is_link:
        (tmp_path / "elsewhere").mkdir(0o700)
        folder.symlink_to(tmp_path / "elsewhere")
    else:
        folder.mkdir()
        folder.chmod(0o777)
    (line,) = said(None)
    assert "NUMBA_CACHE_DIR" in line
    assert not list(tmp_path.rglob("*.nbc"))


def test_the_command_on_labels_imports_no_slow_library_that_it_does_not_need():
    code = "import sys, scmirror._cli.command; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "scmirror._questions.labels.question" in loaded
    assert not {"igraph", "sklearn", "scanpy", "matplotlib", "statsmodels"} & set(loaded)


def started(code, folder):
    environment = os.environ | {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / "cache")}
    return subprocess.Popen([sys.executable, "-B", "-c", code], env=environment, stdout=subprocess.PIPE, text=True)


@pytest.fixture
def package(tmp_path):
    """A folder with a package of the cache's code and one kernel, which takes a constant from another file."""
    ours = tmp_path / "small"
    shutil.copytree(Path(scmirror.__file__).parent / "_base", ours / "_base", ignore=shutil.ignore_patterns("*.nb*"))
    (ours / "numbers.py").write_text("FACTOR = 2")
    (ours / "kernel.py").write_text(
        "from ._base.compiled import compiled\nfrom .numbers import FACTOR\n"
        "@compiled\ndef times(x):\n    return FACTOR * x\n"
    )
    return tmp_path


def test_a_constant_from_another_file_is_never_stale(package):
    code = "from small.kernel import times; print(times(1))"
    assert started(code, package).communicate()[0] == "2\n"
    (package / "small" / "numbers.py").write_text("FACTOR = 3")
    assert started(code, package).communicate()[0] == "3\n"
    assert len(list(package.rglob("*.nbc"))) == 1


def test_first_runs_at_once_share_no_file_but_for_the_same_code(package):
    for each in [started(f"from small.kernel import times; times({x})", package) for x in ("1", "1.5", "1.5", "1j")]:
        each.communicate()
    assert len([path for path in (package / "cache").rglob("*") if path.is_file()]) == 3
    code = "from small.kernel import times; print(times(1), times(1.5), times(1j), len(times.stats.cache_misses))"
    assert started(code, package).communicate()[0] == "2 3.0 2j 0\n"
