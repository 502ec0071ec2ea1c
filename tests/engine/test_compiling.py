"""What a first run says and imports, and where its compiled code is kept."""

import os
import subprocess
import sys

import pytest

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


@pytest.mark.parametrize("damage", [lambda index: index[:40], lambda index: index.replace(b"ours", b"\xffurs")])
def test_a_damaged_cache_is_compiled_again_once(said, tmp_path, damage):
    said()
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(damage(index.read_bytes()))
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
    assert {each.relative_to(tmp_path).parts[0] for each in tmp_path.rglob("*.nbi")} == {used}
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
    assert not list(tmp_path.rglob("*.nbi"))


def test_the_command_on_labels_imports_no_slow_library_that_it_does_not_need():
    code = "import sys, scmirror._cli.command; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "scmirror._questions.labels.question" in loaded
    assert not {"igraph", "sklearn", "scanpy", "matplotlib", "statsmodels"} & set(loaded)
