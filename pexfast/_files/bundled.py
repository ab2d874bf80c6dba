"""The bundled systems."""

import atexit
import shutil
import tempfile
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import NamedTuple


class System(NamedTuple):
    demand: float | None  # None for a system with a profile
    origin: str
    lossy: bool = False  # whether its losses are on by default


BUNDLED = {
    "walters3": System(850, "Walters and Sheble 1993"),
    "gaing6": System(1263, "Gaing 2003", lossy=True),
    "chiang10": System(2700, "Chiang 2005"),
    "sinha13": System(1800, "Sinha, Chakrabarti and Chattopadhyay 2003"),
    "gaing15": System(2630, "Gaing 2003", lossy=True),
    "sinha40": System(10500, "Sinha, Chakrabarti and Chattopadhyay 2003"),
    "park140": System(49342, "Park et al. 2010"),
    "sinha13loss": System(2520, "sinha13, with the losses of Gaing 2003", lossy=True),
    "india19": System(2908, "Balamurugan and Subramanian 2008"),
    "taiwan38": System(6000, "Liang and Glover 1992"),
    "ieee118_54": System(4242, "IEEE 118-bus, from MATPOWER"),
    "abido6": System(283.4, "Abido 2003 and 2006"),
    "basu10": System(2000, "Basu 2011", lossy=True),
    "basu40": System(10500, "Basu 2011"),
    "biswas3": System(283.4, "Biswas, Suganthan and Amaratunga 2017"),
    "ded5": System(None, "Panigrahi et al. 2006"),
    "ded10": System(None, "Attaviriyanupap et al. 2002"),
    "deed10": System(None, "Basu 2008"),
    "soroudi4": System(None, "Soroudi 2017"),
    "wood4": System(None, "Wood and Wollenberg"),
    "kazarlis10": System(None, "Kazarlis, Bakirtzis and Petridis 1996"),
}


def _unpacked(folder: Traversable) -> Path:
    """Copy the files out of an archive, into a folder that is removed when Python ends."""
    target = Path(tempfile.mkdtemp(prefix="pexfast"))
    atexit.register(shutil.rmtree, target, ignore_errors=True)
    for entry in folder.iterdir():
        (target / entry.name).write_bytes(entry.read_bytes())
    return target


@cache
def data_folder() -> Path:
    """Return the folder of the bundled systems: inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    if (package / "data").is_dir():
        return package / "data"
    archived = files(__name__.partition(".")[0]) / "data"
    return _unpacked(archived) if archived.is_dir() else package.parent / "data"
