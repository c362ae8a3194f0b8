"""Decides which contacts stick, in Filippov's sense.

A *contact* is a switch whose two sides can both drive the solution into its surface. It has a
second switch, its *latch*, which holds 1 while it is stuck. The equations then keep to the surface,
the contact's own surface is 0, and the latch's is the share of the two sides, from -1 to 1.

Of a latch's memory, `away` has the true surface at the last step, `crossed` whether it was last
logged as stuck, and `slack` whether the motion has not been unique.
"""
