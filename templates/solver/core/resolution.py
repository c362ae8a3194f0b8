"""What floats can tell apart. These are the thresholds that come from rounding alone."""

# Relative errors: of one operation; of one term of a formula; of a few; of a sum of many.
ONE_ROUNDING, TERM_ROUNDING, FEW_ROUNDINGS, ROUNDED_SUM = 2e-16, 5e-16, 1e-15, 1e-14
SAME_TIME = 1e-13  # as a share of the time: a step this long still has two digits
# Of a run so far: what the sum of its steps, or a time that the user has computed, may be off by.
RUN_ROUNDING = 2e-14
FIRST_INSTANT = (
    1e-30  # of a run: it stands in for a rounding of the time, where that is 0
)
TINY = (
    1e-300  # keeps a divisor off zero, and is too small to matter beside anything else
)
