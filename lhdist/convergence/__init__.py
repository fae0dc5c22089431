"""Convergence studies: the error of moments and prices against the time step and the cost.

Runs come from `study` or `from_stores`. `table` collects them, and `bias` measures their errors.
"""
