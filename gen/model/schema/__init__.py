"""The records of a model, and the terms of its formulas."""
