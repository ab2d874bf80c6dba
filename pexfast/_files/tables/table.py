"""What `load_dispatches` returns."""

from dataclasses import dataclass, field

from ..._model.arrays import FloatArray
from ..._model.stored import Record

FIGURES = ("demand", "reported_cost", "reported_emission")


@dataclass(slots=True, repr=False, eq=False)
class Dispatches(Record):
    """A table of dispatches. `demand` and `reported_cost` are None if it has no such column.

    For a `DynamicCase` a row is a schedule: `power` is (rows, n_periods, n_units), and `demand` (rows, n_periods).
    """

    power: FloatArray  # (rows, n_units), in the case's order
    demand: FloatArray | None = None
    reported_cost: FloatArray | None = None  # NaN where blank
    labels: dict[str, list[str]] = field(default_factory=dict)  # the other columns, as text
    reported_emission: FloatArray | None = None  # read only for a case with emission curves

    def __repr__(self) -> str:
        present = [name for name in FIGURES if getattr(self, name) is not None]
        shape = f"{len(self.power):,} rows of {' periods and '.join(map(str, self.power.shape[1:]))} units"
        return f"Dispatches({', '.join([shape, *present, *self.labels])})"
