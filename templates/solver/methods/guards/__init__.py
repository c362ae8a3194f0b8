"""Pulses, poles and kinks that the formulas show.

A step's error cannot tell of what falls between its stages. So each of a problem's
guards is evaluated at the ends of every step.
"""
