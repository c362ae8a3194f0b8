"""The names of the methods that a model may list."""

ADAPTIVE = ("dop853", "radau")
FIXED_STEP = (
    *("euler", "rk4", "trapezoid", "theta", "exponential", "fowler"),
    *(f"adams{order}" for order in range(2, 9)),
    *(f"bdf{order}" for order in range(1, 6)),
    *(f"gauss-jackson{order}" for order in (4, 6, 8)),
    *("energy-a", "energy-b", "energy-c"),
)
