"""Extends a system to the motion along its surfaces, in Filippov's sense.

A *contact* is a switch whose two sides can both drive the solution into its surface. While it is
stuck, each formula is the mean of its two sides, weighted by (1 + w)/2 and (1 - w)/2, and w is
what keeps the solution on the surface. It slips when w reaches 1 or -1.
"""
