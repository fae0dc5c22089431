"""The discretisation schemes, and the simulator that runs any of them on a block of paths."""
