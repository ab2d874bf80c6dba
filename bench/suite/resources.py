"""Latency, scaling, memory and start-up."""

import pexfast

from .workload import EVERYTHING, README_EXAMPLE, TABLE_1_COMMAND, balanced_starts, python_seconds


class OneCall:
    def setup(self) -> None:
        self.case = pexfast.load_case("sinha40")
        self.start = balanced_starts(self.case, 1)[0]
        self.case.cost(pexfast.refine(self.case, self.start).power)

    def time_refine(self) -> None:
        pexfast.refine(self.case, self.start)

    def time_cost(self) -> None:
        self.case.cost(self.start)


class LargeBatch:
    params = ([1, 2],)
    param_names = ("threads",)

    def setup_cache(self) -> None:
        python_seconds("-m", "pexfast", "refine", "sinha40", "--random", "1")  # the compiler's memory is not counted
        python_seconds("-c", "import pexfast; pexfast.repair(pexfast.load_case('walters3'), [0, 0, 0])")

    def setup(self, threads: int) -> None:
        self.case = pexfast.load_case("sinha40")
        self.starts = balanced_starts(self.case, 100_000)
        pexfast.refine(self.case, self.starts[0])

    def time_local(self, threads: int) -> None:
        pexfast.refine(self.case, self.starts, threads=threads)

    def peakmem_local(self, threads: int) -> None:
        pexfast.refine(self.case, self.starts, threads=threads)


class LargeFleet:
    params = ([400, 4000],)
    param_names = ("units",)

    def setup(self, units: int) -> None:
        self.case = pexfast.load_case("sinha40").replicate(units // 40)
        self.starts = balanced_starts(self.case, 100)
        pexfast.refine(self.case, self.starts[0])

    def time_local(self, units: int) -> None:
        pexfast.refine(self.case, self.starts, threads=1)


class Start:
    """`pexfast refine` on the paper's Table 1."""

    unit = "seconds"

    def track_cold(self) -> float:
        return python_seconds(*TABLE_1_COMMAND, cold=True)

    def track_warm(self) -> float:
        return min(python_seconds(*TABLE_1_COMMAND) for _ in range(4))

    def track_import(self) -> float:
        return min(python_seconds("-c", "import pexfast") for _ in range(4))


class FirstRun:
    """On an empty cache."""

    unit = "seconds"
    timeout = 900

    def track_readme_example(self) -> float:
        return python_seconds("-c", README_EXAMPLE, cold=True)

    def track_everything(self) -> float:
        return python_seconds("-c", EVERYTHING, cold=True)
