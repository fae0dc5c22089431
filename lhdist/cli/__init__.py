"""The `lhdist` command. It parses arguments, calls the Python API and prints the result."""
