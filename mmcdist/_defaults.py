"""Each setting's default, for the Python functions and the command line's help alike."""

PROCEDURE = "bh"
ALPHA = 0.05
EPSILON = 0.01
SHORTCUTS = True
# The paper's schedule (its appendix A).
FIRST_BATCH = 12
GROWTH = 1.25
R = 10_000

MAX_UNDECIDED = 0
RESAMPLES_PER_HYPOTHESIS = 100_000
CHECKPOINT_INTERVAL = 30  # seconds
