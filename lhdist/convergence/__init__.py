"""Error against step size and cost. Runs come from `study` or `stored`, and `table` judges them."""
