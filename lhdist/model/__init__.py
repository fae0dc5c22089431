"""The model: its kernel, its forward variance, the market's curves and the time grid."""
