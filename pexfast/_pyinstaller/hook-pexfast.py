"""Tell PyInstaller of the modules that pexfast imports by name, and of the bundled systems."""

from PyInstaller.utils.hooks import collect_submodules

from pexfast._files.bundled import data_folder

hiddenimports = collect_submodules("pexfast.kernels")
datas = [(str(data_folder()), "pexfast/data")]
