"""The public Python functions. Each command of `lhdist` calls the function of its name."""
