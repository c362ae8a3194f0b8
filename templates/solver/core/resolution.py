"""What floats can tell apart. The thresholds that come from rounding alone are multiples of these."""

SAME_TIME = 1e-13  # as a share of the time: some 500 roundings, which a few operations stay within
TINY = (
    1e-300  # keeps a divisor off zero, and is too small to matter beside anything else
)
