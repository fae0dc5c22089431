"""One stepper a file, behind one small protocol."""
