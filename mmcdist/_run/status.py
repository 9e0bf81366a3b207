"""A run's progress in a few numbers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Status:
    """Where a run stands. Given to a `progress` function, and returned by `Job.status`.

    Attributes
    ----------
    rejected, not_rejected, undecided, skipped : int
        The sizes of the sets.
    rounds : int
        The rounds that are finished.
    round_done : float
        The finished share of the present round.
    samples : int
        The resamples in all, with those of the present round so far.
    rate : float
        Resamples a second since the run started or was resumed.
    seconds : float
        The time since then, with that for preparing.
    threads : int
        The threads that can take tasks. 0 while the run waits for workers.
    stop_reason : str
        "unfinished" while the run goes on. Then "complete", the name of the stopping rule that was
        met, "interrupted", "terminated", "exhausted" or "failed".
    compiling : bool
        Whether this process is compiling a kernel, as it does once on each machine.
    refining : bool
        Whether the present round is for `precision`, the decisions having been made.
    preparing : bool
        Whether a large matrix is having its first reading, of which `round_done` is the share.
    paused : int
        The workers that have paused for lack of memory.
    most_samples : int
        The most resamples that any one hypothesis has had.
    resample_name : str
        What a resample is in this test, such as "shuffle" or "sign flip".
    seconds_left : float or None
        A rough estimate of the time until the preparing, the deciding or the refining ends, if
        there is one. A run that decides everything ends sooner.

    See Also
    --------
    run : Takes the `progress` function.

    Examples
    --------
    >>> import mmcdist
    >>> seen = []
    >>> result = mmcdist.run(mmcdist.Bernoulli([0.001, 0.6]), seed=1, progress=seen.append)
    >>> seen[-1].rejected, seen[-1].undecided
    (1, 0)
    """

    rejected: int
    not_rejected: int
    undecided: int
    skipped: int
    rounds: int
    round_done: float
    samples: int
    rate: float
    seconds: float
    threads: int
    stop_reason: str
    compiling: bool = False
    refining: bool = False
    preparing: bool = False
    paused: int = 0
    most_samples: int = 0
    resample_name: str = "resample"
    seconds_left: float | None = None
