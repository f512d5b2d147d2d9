"""The formulas that value many positions at once, in many scenarios. They know nothing of a position's fields."""
