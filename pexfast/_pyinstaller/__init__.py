"""PyInstaller finds the hook beside this file through an entry point."""

from pathlib import Path


def hook_folders() -> list[str]:
    """Return the folders that hold pexfast's hooks."""
    return [str(Path(__file__).parent)]
