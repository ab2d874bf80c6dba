"""The times that the paper claims for one dispatch in MATLAB, named after the claims."""

import pexfast

from .workload import balanced_starts


class PaperClaims:
    def setup(self) -> None:
        cases = map(pexfast.load_case, ("chiang10", "sinha13", "sinha40"))
        self.jobs = {case.n_units: (case, balanced_starts(case, 1)[0]) for case in cases}
        self._refine(10)

    def _refine(self, units: int) -> None:
        pexfast.refine(*self.jobs[units], method="paper")

    def time_10_units_under_50_ms(self) -> None:
        self._refine(10)

    def time_13_units_under_50_ms(self) -> None:
        self._refine(13)

    def time_40_units_about_100_ms(self) -> None:
        self._refine(40)
