"""The manual's recipes with mealpy, which `.ci/run` installs without its cap on NumPy."""

import pytest

from ..support import processes
from .test_docs import blocks


@pytest.mark.slow
def test_the_recipe(write):
    pytest.importorskip("mealpy")
    start, *others = blocks("optimisers.md", "python")
    (recipe,) = (block for block in others if "mealpy" in block)
    processes.run(write(f"{start}\n{recipe}", "example.py"))
