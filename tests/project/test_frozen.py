"""pexfast works where its source cannot be read as files."""

import compileall
import shutil
import subprocess
import zipapp

import pytest

from ..support import processes
from ..support.systems import DATA, ROOT

pytestmark = pytest.mark.slow

APP = """
import pexfast
from pexfast import jit
from pexfast.kernels.machine import cache
case = pexfast.load_case("walters3")
print(round(pexfast.refine(case, case.lower, "gradient").cost > 8234), round(case.cost([300, 400, 150]), 2))
print(cache.BUILD_KEY)
"""


def test_a_zipapp_without_sources_never_uses_a_stale_cache(tmp_path):
    folder = tmp_path / "app"
    keys = []
    for comment in ("one", "two"):
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(ROOT / "pexfast", folder / "pexfast", ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copytree(DATA, folder / "pexfast" / "data")
        (folder / "pexfast/kernels/__init__.py").write_text(repr(comment))
        compileall.compile_dir(folder, legacy=True, quiet=1)
        for source in folder.rglob("*.py"):
            source.unlink()
        (folder / "__main__.py").write_text(APP)
        zipapp.create_archive(folder, tmp_path / "app.pyz")
        out = processes.run("app.pyz", cwd=tmp_path, PYTHONPATH="", **processes.cold(tmp_path / "cache"))[0]
        assert out.startswith("1 8234.22\n")
        keys.append(out.split()[-1])
    assert keys[0] != keys[1]


def test_a_pyinstaller_app_compiles_once(tmp_path):
    (tmp_path / "app.py").write_text(APP)
    unused = ("pandas", "polars", "matplotlib", "scipy", "openpyxl", "pytest", "setuptools", "PIL", "highspy")
    options = [f"--exclude-module={name}" for name in unused]
    processes.run("-m", "PyInstaller", "--log-level=ERROR", f"--paths={ROOT}", *options, "app.py", cwd=tmp_path)
    environment = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    first, second = (
        subprocess.run([tmp_path / "dist/app/app"], env=environment, capture_output=True, text=True) for _ in range(2)
    )
    assert first.stdout.startswith("1 8234.22\n") and "compiling" in first.stderr, first.stderr
    assert (second.stdout, second.stderr) == (first.stdout, "")
