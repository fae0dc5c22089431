"""The kernel, the forward variance and the market's curves."""
