"""Switches and events.

`switches` holds them, `locating` scans a step for a crossing, `exits` finds its time, and
`touching` tells it from a touch. `crossing` says what happens there, and `saltation` takes
the sensitivities across. `ties` is for several surfaces at one instant, and `beginning`
for the start of a run.
"""
