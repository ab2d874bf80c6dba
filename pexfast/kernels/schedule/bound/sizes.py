"""The sizes from which the scratch of the bound is planned."""

from typing import NamedTuple


class Sizes(NamedTuple):
    n_units: int
    most_nodes: int  # in one unit's lattice
    periods: int  # of the longest subhorizon
    balances: int
    groups: int  # of units that share a row of the master programme
    group_size: int
    columns: int  # of that programme
