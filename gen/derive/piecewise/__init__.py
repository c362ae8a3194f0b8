"""Finds a model's switching surfaces, and writes its formulas as smooth between them.

Every switching function comes down to the sign or the floor of some expression, its
surface. Held at a fixed value during a step, that makes the equations smooth there.
"""
