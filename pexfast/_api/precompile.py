"""`precompile`: all kernels ahead of their first use."""

from __future__ import annotations

from pathlib import Path

from .._runtime.progress import is_watched
from ..kernels.machine import cache
from ..kernels.machine.loading import load, with_routines
from ..kernels.machine.route import route


def precompile(progress: bool = True) -> Path:
    """Compile every kernel that the cache lacks, on all cores. Later processes then start at once.

    Parameters
    ----------
    progress : bool
        Show a bar on standard error, if that is a terminal or a notebook.

    Returns
    -------
    Path
        The folder of the cache.

    Raises
    ------
    OSError
        If the kernels cannot be stored.

    Examples
    --------
    >>> pexfast.precompile(progress=False).is_dir()
    True
    """
    from tqdm import tqdm

    from ..kernels.entry.catalogue import entry_points

    advice = "set NUMBA_CACHE_DIR to a folder that can be written, and has room"
    entries = entry_points()
    kernels = entries if route.is_documented else with_routines(entries)
    missing = {kernel.name: kernel for kernel in kernels if not cache.find(kernel.name)}
    if missing and cache.writable_folder() is None:
        raise OSError(f"there is no folder to keep the kernels in: {advice}")
    with tqdm(
        desc="compiling", total=len(missing), unit=" kernels", disable=not (progress and is_watched() and missing)
    ) as bar:

        def update() -> None:
            bar.update(sum(bool(kernel.built or cache.find(name)) for name, kernel in missing.items()) - bar.n)

        load(entries, update)
    if route.is_documented:
        return Path(entries[0].built[0][1].stats.cache_path)
    found = [cache.find(kernel.name) for kernel in kernels]
    folders = [each[0] for each in found if each is not None]
    if len(folders) < len(kernels):
        raise OSError(f"the kernels could not all be stored in {cache.writable_folder()}: {advice}")
    return folders[0]
