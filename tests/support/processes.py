"""Python in a process of its own."""

import os
import subprocess
import sys

from .systems import ROOT


def start(*arguments, cwd=ROOT, stderr=subprocess.PIPE, **environment):
    command = [sys.executable, *map(str, arguments)]
    environment = os.environ | {name: str(value) for name, value in environment.items()}
    return subprocess.Popen(command, cwd=cwd, env=environment, stdout=subprocess.PIPE, stderr=stderr, text=True)


def finish(process, status=0, timeout=400):
    """What it printed, and its messages."""
    try:
        out, err = process.communicate(timeout=timeout)
    finally:
        process.kill()
    assert process.returncode == status, f"{out}\n{err}"
    return out, err


def run(*arguments, status=0, timeout=400, **options):
    return finish(start(*arguments, **options), status, timeout)


def cold(folder):
    """The environment of a process whose only cache is in this folder."""
    return {"NUMBA_CACHE_DIR": folder, "XDG_CACHE_HOME": folder / "user", "PEXFAST_QUIET": ""}
