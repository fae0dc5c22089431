"""Statistics of a run's paths, and their comparison with the model's exact values."""
