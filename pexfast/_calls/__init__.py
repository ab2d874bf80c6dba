"""The public verbs: they handle shapes, run kernels on threads, and make results."""
