"""A table among the variables of a workspace or a script: a matrix, or a vector for each coefficient."""

import re
from collections.abc import Mapping

import numpy as np

from ..._model.text import key, listed
from ..formats.parts import Variables, own_name
from ..formats.sheet import Cell, Keywords, Sheet, Source, note, rows_of
from ..formats.structures import structure_sheet
from .advice import option
from .losses import loss_variables
from .orientation import DEMAND_NAMES
from .vocabulary import IGNORE, is_letter, meaning

# Beside the table, only such names may be more of the model. A workspace is full of counters and results.
_OF_THE_MODEL = re.compile(r"ramp|zone|prohib|poz|valve|price|status|^[udr]{2}$")
_SCALAR_LETTERS = {"a": "bc", "b": "ac", "c": "ab", "d": "e", "e": "df", "f": "e"}


def _is_vector(value: Cell) -> bool:
    return np.size(value) == max(np.shape(value), default=1) and not getattr(
        getattr(value, "dtype", None), "names", None
    )


def _vectors(variables: Variables, anchor: str) -> tuple[Keywords, set[str]]:
    """The columns that stand beside this one, and the variables that gave them."""
    size = variables.arrays[anchor].size
    prefix = anchor.removesuffix(own_name(anchor))
    near = {
        name: value for name, value in (variables.texts | variables.arrays).items() if name == prefix + own_name(name)
    }
    found = {name: value for name, value in near.items() if _is_vector(value) and np.size(value) == size}
    found = {name: value for name, value in found.items() if key(own_name(name)) not in DEMAND_NAMES}
    words = {meaning(own_name(name)) for name in found}
    for name, value in near.items():
        word = meaning(own_name(name)) or ""
        serves_all = (
            {*_SCALAR_LETTERS.get(word, "")} & words if is_letter(word) else word not in ("", "unit", "demand", "fuel")
        )
        if name in variables.arrays and np.size(value) == 1 and serves_all and word not in words:
            found[name] = np.full(size, np.ravel(value)[0])
        elif word == "zones" and np.ndim(value) == 2 and len(value) == size:
            found[name] = value
    columns = {
        own_name(name): list(value)
        if name in variables.texts
        else (np.ravel(value) if np.size(value) == size else np.asarray(value)).tolist()
        for name, value in found.items()
    }
    return columns, set(found)


def _matrix(variables: Variables, file: str, set_aside: set[str]) -> tuple[Sheet, set[str]]:
    tables = {name: value for name, value in (variables.arrays | variables.texts).items() if name not in set_aside}
    fitting = [name for name, value in tables.items() if not _is_vector(value) and max(np.shape(value), default=3) > 2]
    headed = [name for name in fitting if sum(map(bool, map(meaning, variables.headers.get(name, ())))) > 2]
    chosen = variables.choose(headed or fitting, file)
    value = (variables.arrays | variables.texts)[chosen]
    if chosen in variables.headers and sum(map(bool, map(meaning, variables.headers[chosen]))) > 1:
        return Sheet(file, rows_of([variables.headers[chosen], *value], first=0)), {chosen}
    return structure_sheet(value, file, spread=False), {chosen}


def _from_variables(variables: Variables, file: str, anchors: tuple[str, ...], columns: Source) -> Sheet:
    renamed = {key(name): chosen for name, chosen in columns.items()} if isinstance(columns, Mapping) else {}

    def word_of(name: str) -> str | None:
        return (
            meaning(renamed[key(own_name(name))] or "") if key(own_name(name)) in renamed else meaning(own_name(name))
        )

    arrays = variables.arrays
    found = [
        name for name, value in arrays.items() if word_of(name) in anchors and _is_vector(value) and value.size > 1
    ]
    found = [name for name in found if len(_vectors(variables, name)[1]) > 2]
    if len({name.removesuffix(own_name(name)) for name in found}) > 1 and not variables.wanted:
        structs = dict.fromkeys(name.rpartition(".")[0] for name in found if "." in name)
        raise ValueError(
            f"it holds more than one table: name one of {listed(structs)}, as in '{file}:{next(iter(structs))}'"
        )
    squares = {name for name, value in arrays.items() if value.ndim == 2 and len(value) == value.shape[1] > 1}
    sizes = {
        len(arrays[name]) for name in squares if name != variables.wanted and re.match(r"b|.*loss", key(own_name(name)))
    }
    terms = loss_variables(variables, max(sizes), None, file, among_others=True) if sizes and "pmax" in anchors else {}
    if found and not variables.wanted:
        variables.arrays = {name: value for name, value in arrays.items() if name not in terms.values()}
        vectors, used = _vectors(variables, found[0])
        sheet = Sheet(file, rows_of([list(vectors), *zip(*vectors.values(), strict=True)], first=0))
    else:
        sheet, used = _matrix(variables, file, set(terms.values()))
    if terms:
        note(f"{file}: took {listed(terms.values())} for the losses; losses=False (--no-losses) leaves them out")
        sheet.facts["losses"] = {
            term: arrays[name] if term == "B" else arrays[name].squeeze() for term, name in terms.items()
        }
    demands = [
        name
        for name in arrays
        if key(own_name(name)) in DEMAND_NAMES and _is_vector(arrays[name]) and "pmax" in anchors
    ]
    if len(demands) == 1:
        sheet.facts["demand"] = arrays[demands[0]].ravel()
        used.add(demands[0])
    rest = [name for name in (*arrays, *variables.unread) if name not in used and name not in terms.values()]
    for name in rest if "pmax" in anchors else ():
        word = word_of(name)
        own = key(own_name(name))
        is_term = (found and not variables.wanted and word not in (None, "unit", "demand", "fuel")) or own in (
            "b",
            "b0",
            "b00",
        )
        is_doubtful = _OF_THE_MODEL.search(own) or (is_term and (name in variables.unread or arrays[name].size > 1))
        if own in renamed:
            sheet.facts[own_name(name)] = None
        elif is_doubtful:
            cause = variables.unread.get(name, "it is not a column of the table")
            raise ValueError(
                f"the variable {name} looks like part of the model, but {cause}. If it is not, say so: "
                f"{option({**(columns if renamed else {}), own_name(name): IGNORE})}"
            )
    if rest:
        sheet.note(f"did not use the variable {listed(rest)}")
    return sheet


def table_sheet(content: Source, name: str, *anchors: str, columns: Source = None) -> Sheet:
    """Any source as a sheet. A vector with one of the meanings in `anchors` marks a table of vectors."""
    if isinstance(content, Variables):
        return _from_variables(content, name, anchors, columns)
    return content if isinstance(content, Sheet) else structure_sheet(content, name, spread=False)
