"""The public cases, verbs and results. They check arguments, choose a solver, and report."""
