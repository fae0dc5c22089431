"""Each experiment is a module whose `run(context)` writes its figures and tables."""
