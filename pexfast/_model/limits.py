"""The stated limits. docs/limits.md gives the reasons."""

UNITS = 100_000
UNITS_WITH_LOSSES = 2_000
SEGMENTS_PER_UNIT = 1_000
SEGMENTS = 500_000
ZONES_PER_UNIT = 1_000
VALVE_POINTS = 10_000_000
VALVE_PHASE = 1e10  # radians
PERIODS = 100_000
OUTPUTS = 1_000_000  # periods × units
FRONT_POINTS = 100_000
CAPACITY = 1e8  # MW
COEFFICIENT = 1e50
MODEL_FILE_BYTES = 128 << 20
DISPATCH_FILE_BYTES = 4 << 30
UNSTREAMED_FILE_BYTES = 2 << 30  # JSON, and a workbook once unzipped
SCRIPT_STATEMENTS = 10_000
LINE_CHARACTERS = 64 << 20


def enforce(amount: float, limit: float, what: str) -> None:
    if amount > limit:
        raise ValueError(f"{what} is {amount:,.10g}, above the limit of {limit:,.10g}")


def enforce_horizon(periods: int, units: int) -> None:
    enforce(periods, PERIODS, "the number of periods")
    enforce(periods * units, OUTPUTS, f"the size of a schedule, {periods:,} periods × {units:,} units,")
