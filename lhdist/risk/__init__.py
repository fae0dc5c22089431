"""A book's profit and loss in scenarios, its value at risk, and the causes of a day's change."""
