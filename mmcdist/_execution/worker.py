"""What runs on a Dask worker."""

import io
import itertools
import pickle
import threading
import traceback
from typing import Any

from distributed import get_worker
from distributed.utils import sync

from mmcdist._samplers.base import RowFailure, Sampler
from mmcdist._samplers.tasks import perform

samplers: dict[str, Sampler] = {}
_fetching = threading.Lock()


def _sampler(key: str) -> Sampler:
    """Fetch a run's sampler from the scheduler, once."""
    with _fetching:
        if key not in samplers:
            worker, pickled = get_worker(), io.BytesIO()
            for index in itertools.count():
                request: dict[str, Any] = {"key": key, "index": index, "holder": worker.address}
                if not pickled.write(sync(worker.loop, worker.scheduler.mmcdist_fetch, **request)):
                    break
            samplers[key] = pickle.loads(pickled.getbuffer())
        return samplers[key]


def forget(key: str) -> None:
    """Free a finished run's sampler."""
    samplers.pop(key, None)


def work(key: str, task: bytes) -> bytes:
    """Do a pickled task. Give its pickled outcome, or a failure that is sure to pickle."""
    try:
        return pickle.dumps(perform(_sampler(key), pickle.loads(task)))
    except RowFailure as failure:
        bare = RowFailure(*failure.args)
        if failure.__cause__:
            bare.add_note("".join(traceback.format_exception(failure.__cause__)))
        return pickle.dumps(bare)
    except Exception as error:
        return pickle.dumps(repr(error))
