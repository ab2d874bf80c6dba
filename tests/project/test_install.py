"""The main job, from an install outside the checkout."""

import shutil
import subprocess

import pytest

from ..support import processes
from ..support.systems import DATA, ROOT

PIP = ("-m", "pip", "--disable-pip-version-check")
OFFLINE = ("--quiet", "--no-deps", "--no-index", "--no-build-isolation")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    for name in ("pexfast", "data"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    return folder


def install(what, site):
    processes.run(*PIP, "install", *OFFLINE, "--no-compile", "--target", site, what)


def run_main_job(site, **environment):
    options = {"cwd": site.parent, "PYTHONPATH": site, **environment}
    assert processes.run("-c", "import pexfast; print(pexfast.__file__)", **options)[0].startswith(str(site))
    assert (site / "pexfast" / "py.typed").exists()
    return processes.run(site / "bin" / "pexfast", "refine", "chiang10", DATA / "chiang10_table1.csv", **options)[0]


@pytest.mark.slow
def test_a_read_only_wheel_with_no_home(source, tmp_path):
    processes.run(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, source)
    site, no_folder = tmp_path / "site", tmp_path / "file"
    install(next(tmp_path.glob("*.whl")), site)
    # Files stand where the cache folders would go, since permissions do not stop root.
    no_folder.touch()
    for package in list(site.rglob("__init__.py")):
        (package.parent / "__pycache__").touch()
    assert "Refined 10 dispatches" in run_main_job(site, HOME=no_folder, XDG_CACHE_HOME=no_folder, NUMBA_CACHE_DIR="")
    assert not list(tmp_path.rglob("*.bin"))


@pytest.mark.slow
def test_a_git_url(source, tmp_path):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init", "-q"], ["add", "."], ["commit", "-q", "--no-gpg-sign", "-m", "Test"]):
        subprocess.run([*git, *arguments], check=True)
    install(f"git+{source.as_uri()}", tmp_path / "site")
    assert "Refined 10 dispatches" in run_main_job(tmp_path / "site")
