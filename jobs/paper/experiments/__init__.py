"""One experiment a file. Each has `run(lab)`, which writes its figures and tables."""
