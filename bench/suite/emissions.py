"""Time of the trade between cost and emission."""

import pexfast

from .workload import balanced_starts, middle_cap


class Emissions:
    params = (["basu10", "basu40"],)
    param_names = ("system",)
    timeout = 180

    def setup(self, system: str) -> None:
        self.case = pexfast.load_case(system)
        self.starts = balanced_starts(self.case, 1000)
        self.cap = middle_cap(self.case)
        for compiling in (self.time_local_with_a_price, self.time_local_under_a_cap, self.time_front):
            compiling(system)

    def time_local_with_a_price(self, system: str) -> None:
        pexfast.refine(self.case, self.starts, threads=1, emission_price=self.case.price_penalty_factor())

    def time_local_under_a_cap(self, system: str) -> None:
        pexfast.refine(self.case, self.starts, threads=1, emission_cap=self.cap)

    def time_front(self, system: str) -> None:
        pexfast.front(self.case, 100, threads=1)
