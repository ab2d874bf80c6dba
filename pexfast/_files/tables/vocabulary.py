"""What the columns of a unit table mean, by their names and, for letters, by their values."""

import re
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from ..._model.arrays import FloatArray
from ..._model.text import key, measure
from ..._model.units import EMISSION_COLUMNS

IGNORE = "ignore"
REQUIRED = ("pmin", "pmax", "quadratic", "linear", "constant")

_SYNONYMS = {
    "unit": "unit units unitno unitid unitnumber unitname gen genno genid generator generators id no nr number i name "
    "label index plant",
    "fuel": "fuel fueltype fuelno segment",
    "pmin": "pmin pimin pmini pgmin minp min minimum minmw mwmin minpower powermin minoutput minimumoutput lower lb "
    "lowerlimit lowerbound mincapacity",
    "pmax": "pmax pimax pmaxi pgmax maxp max maximum maxmw mwmax maxpower powermax maxoutput maximumoutput upper ub "
    "upperlimit upperbound maxcapacity capacity",
    "quadratic": "quadratic quad quadraticcost",
    "linear": "linear lin linearcost",
    "constant": "constant const constantcost fixedcost noload noloadcost",
    "valve_amplitude": "valveamplitude amplitude valveamp",
    "valve_frequency": "valvefrequency frequency valvefreq",
    "previous": "previous prev p0 po pi0 p0i pg0 pprev previousoutput initial initialoutput pinit",
    "ramp_up": "rampup ur uri ru upramp rampuplimit rampuprate upramplimit",
    "ramp_down": "rampdown dr dri rd downramp rampdownlimit rampdownrate downramplimit",
    **{name: name.replace("_", "") for name in EMISSION_COLUMNS},
    "zones": "zones",
    "demand": "demand load pd",
    "valve_origin": "valveorigin",
}
_MEANINGS = {word: meaning for meaning, words in _SYNONYMS.items() for word in words.split()}
_LABEL_RANKS = {word: rank for rank, word in enumerate(_SYNONYMS["unit"].split())}
_ZONES = re.compile(
    r"(?:prohibited)?(?:operating)?(?:zones?|pozs?|pz|prohibited)(\d{0,4})"
    r"(?:(low|lower|lo|min|from|start)|(high|upper|hi|max|to|end))?(\d{0,4})"
)
_LETTER = re.compile(r"(?:cost|coef|coeff)?([a-f]|alpha|beta|gamma|[ac][012])i?")
_GREEK = {"α": "alpha", "β": "beta", "γ": "gamma"}
# Either end may be the quadratic term; the first three are preferred, as Greek letters are often emissions.
_POLYNOMIALS = (("a", "b", "c"), ("c2", "c1", "c0"), ("a2", "a1", "a0"), ("alpha", "beta", "gamma"))

_UNRELATED = re.compile(
    r"start|shut|min(up|down)|time|^q|emis|co2|nox|so2|^(alpha|beta|gamma|eta|delta|xi|zeta|lambda)$"
)
_OF_THE_MODEL = re.compile(
    r"ramp|zone|prohib|valve|loss|cost|coef|cubic|quad|price|heat|min|max|limit|prev|init|status|online|commit|count|"
    r"^[a-z]?\d*$"
)


def meaning(name: Any) -> str | None:
    """A column of the model, a letter that stands for a coefficient, or None."""
    word = key(name)
    word = _GREEK.get(word.removesuffix("i"), word)
    if _ZONES.fullmatch(word):
        return "zones"
    letter = _LETTER.fullmatch(word)
    return _MEANINGS.get(word) or (letter[1] if letter else None)


def is_letter(word: str | None) -> bool:
    return word is not None and word != IGNORE and word not in _SYNONYMS


def chosen_meaning(name: Any) -> str:
    """The meaning that the user gave a column."""
    if name is None or key(name) in (IGNORE, "skip", ""):
        return IGNORE
    found = meaning(name)
    if found is None:
        raise ValueError(f"columns names {name!r}; use {', '.join(_SYNONYMS)} or {IGNORE}")
    return found


def label_rank(name: Any) -> int:
    """Which of several naming columns labels the units: the lowest."""
    return _LABEL_RANKS.get(key(name), -1)


def zone_rank(name: Any) -> tuple[int, bool]:
    """Puts columns such as zone1_low, zone1_high, zone2_low in order."""
    found = _ZONES.fullmatch(key(name))
    return (int(found[1] or found[4] or 0), bool(found[3])) if found else (0, False)


def looks_like_model(name: Any) -> bool:
    word = key(name)
    if _UNRELATED.search(_GREEK.get(word, word)):
        return False
    return bool(_OF_THE_MODEL.search(word) or get_close_matches(word, [*_SYNONYMS][2:], cutoff=0.75))


def _by_measure(name: Any) -> str | None:
    text = re.sub(r"[\s^*()·.-]", "", measure(name))
    forms = {
        "quadratic": r"/mwh?2",
        "valve_frequency": r"(rad|^1)/mw|^mw1$",
        "linear": r"/mw",
        "constant": r"/hr?$|^\$$",
    }
    return next((term for term, form in forms.items() if re.search(form, text)), None)


def _is_plausible(quadratic: FloatArray, linear: FloatArray, constant: FloatArray, pmax: FloatArray) -> bool:
    """In a real curve at full output, the quadratic term does not dwarf the linear one, and the constant counts."""
    with np.errstate(all="ignore"):
        bend, offset = abs(quadratic * pmax / linear), abs(constant / (linear * pmax))
        typical_bend, typical_offset = (np.median(np.nan_to_num(ratio, posinf=1e300)) for ratio in (bend, offset))
    return bool(typical_bend <= 30 and not 0 < typical_offset < 1e-4)


def _polynomial(letters: Mapping[str, Any], taken: set[str], values: Callable[[str], FloatArray]) -> dict[str, str]:
    terms = [term for term in ("quadratic", "linear", "constant") if term not in taken]
    family = next((family for family in _POLYNOMIALS if set(family) & set(letters)), None)
    if not terms or family is None:
        return {}
    first, middle, last = family
    found = {middle: "linear"} if middle in letters and "linear" in terms else {}
    ends, open_terms = [end for end in (first, last) if end in letters], [term for term in terms if term != "linear"]
    if len(ends) != len(open_terms):
        return found
    if len(ends) < 2:
        return found | dict(zip(ends, open_terms, strict=True))
    measures = (_by_measure(letters[first]), _by_measure(letters[last]))
    first_fits = measures[0] == "quadratic" or measures[1] == "constant"
    last_fits = measures[1] == "quadratic" or measures[0] == "constant"
    if first_fits == last_fits and (found or "linear" in taken) and "pmax" in taken:
        linear, pmax = values(middle if found else "linear"), values("pmax")
        first_fits = _is_plausible(values(first), linear, values(last), pmax)
        last_fits = _is_plausible(values(last), linear, values(first), pmax)
        first_fits = first_fits or (first[-1] == "2" and not last_fits)
        last_fits = last_fits and first[-1] != "2"
    if first_fits == last_fits:
        one, other = letters[first], letters[last]
        raise ValueError(
            f"either {one!r} or {other!r} may be the quadratic term. Rename them quadratic and constant, or say which: "
            f"columns={{{one!r}: 'quadratic'}} (--columns '{one}=quadratic'), or the same for {other!r}"
        )
    return found | dict(zip(ends if first_fits else ends[::-1], open_terms, strict=True))


def _valve_terms(letters: Mapping[str, Any], taken: set[str], values: Callable[[str], FloatArray]) -> dict[str, str]:
    terms = [term for term in ("valve_amplitude", "valve_frequency") if term not in taken]
    present = [letter for letter in "def" if letter in letters]
    if len(present) != len(terms):
        return {}
    if len(terms) == 2:
        if _by_measure(letters[present[0]]) == "valve_frequency":
            present.reverse()
        elif abs(values(present[0])).max() < 1 and abs(values(present[1])).max() > 30:
            one, other = (letters[letter] for letter in present)
            raise ValueError(
                f"by its place {one!r} is the valve amplitude, but by its size {other!r} is. Say which, as in "
                f"columns={{{other!r}: 'valve_amplitude'}} (--columns '{other}=valve_amplitude')"
            )
    return dict(zip(present, terms, strict=True))


def resolve_letters(letters: Mapping[str, Any], taken: set[str], values: Callable[[str], FloatArray]) -> dict[str, str]:
    """The term for each letter that can be placed. `letters` maps them to their headers."""
    terms = _polynomial(letters, taken, values) | _valve_terms(letters, taken, values)
    for letter, term in terms.items():
        stated = _by_measure(letters[letter])
        if stated not in (None, "constant" if term == "valve_amplitude" else term):
            raise ValueError(
                f"the measure of {letters[letter]!r} does not fit the {term} term: name it with columns= (--columns)"
            )
    return terms
