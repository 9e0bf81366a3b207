"""Each setting's default, for the Python functions and the command line's help alike."""

PROCEDURE = "bh"
ALPHA = 0.05
EPSILON = 0.01
SHORTCUTS = True
# The paper's schedule (its appendix A).
FIRST_BATCH = 12
GROWTH = 1.25
R = 10_000

PRECISION = "auto"
USUAL_PRECISION = 0.1  # what that means for a built-in test
MAX_UNDECIDED = 0
# The budget of the paper's algorithm, and of samplers whose cost is unknown. `_core/budget.py`
# has that of the others.
RESAMPLES_PER_HYPOTHESIS = 100_000
CHECKPOINT_INTERVAL = 30  # seconds

MIN_SET_SIZE, MAX_SET_SIZE = 15, 500  # genes
