"""Questions put to results: exact values, repricing, the VIX, convergence, plots, the report."""
