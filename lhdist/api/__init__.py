"""The Python twin of each command: it reads the arguments, and calls one room."""
