"""Solves the user's own equations by a path that shares nothing with a module.

A harness stores the results, and `generate --check` compares bytes. So all the work is in
the arithmetic that IEEE 754 fixes to the last bit, and its limit is a count, not a time.
"""
