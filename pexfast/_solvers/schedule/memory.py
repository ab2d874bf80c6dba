"""What the solvers keep about a day between calls. The day itself is never changed."""

from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from ..._model.arrays import FloatArray
from ..._runtime.problems import PackedDay
from ..answer import Answer


@dataclass
class Memory:
    first_answer: Answer | None = None  # This is the programme's solution that showed the day to be feasible.
    optima: dict[float, FloatArray | None] = field(default_factory=dict)  # A convex day has them by emission price.
    with_plan: PackedDay | None = None  # This is the same day, with a plan for its stores.
    # Each row that uses `first_answer`, `with_plan` or one of `optima` is charged the evaluations that it took.
    first_evaluations: float = 0.0
    plan_evaluations: float = 0.0
    evaluations: dict[float, float] = field(default_factory=dict)


_memories: WeakKeyDictionary[PackedDay, Memory] = WeakKeyDictionary()


def memory_of(day: PackedDay) -> Memory:
    """Return what is kept about this day, for as long as it lives."""
    return _memories.setdefault(day, Memory())
