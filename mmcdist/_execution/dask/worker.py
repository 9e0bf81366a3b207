"""What runs on a Dask worker."""

import io
import itertools
import pickle
import threading
import traceback
from dataclasses import dataclass, field
from typing import Any

from distributed import get_worker
from distributed.utils import sync

from mmcdist._samplers.sampler import RowFailure, Sampler
from mmcdist._samplers.tasks import perform


@dataclass
class _Slot:
    """Made before its sampler is fetched, so that a run that ends meanwhile leaves nothing."""

    sampler: Sampler | None = None
    filling: threading.Lock = field(default_factory=threading.Lock)


class _FetchError(Exception):
    """The worker is closing, or the run has ended. Neither says anything against the task."""


_slots: dict[str, _Slot] = {}


def keep(key: str, sampler: Sampler) -> None:
    """Hand a run's sampler to the workers in this process."""
    _slots[key] = _Slot(sampler)


def forget(key: str) -> None:
    """Free a finished run's sampler."""
    _slots.pop(key, None)


def work(key: str, task: bytes) -> bytes | None:
    """Do a pickled task. Give its pickled outcome or failure, or None to have it tried again."""
    try:
        return pickle.dumps(perform(_sampler(key), pickle.loads(task)))
    except _FetchError:
        forget(key)
        return None
    except RowFailure as failure:
        bare = RowFailure(*failure.args)  # the user's own exception might not pickle
        if failure.__cause__:
            bare.add_note("".join(traceback.format_exception(failure.__cause__)))
        return pickle.dumps(bare)
    except Exception as error:
        return pickle.dumps(repr(error))


def _sampler(key: str) -> Sampler:
    slot = _slots.setdefault(key, _Slot())
    with slot.filling:
        if slot.sampler is None:
            slot.sampler = pickle.loads(_fetch(key))
        return slot.sampler


def _fetch(key: str) -> memoryview:
    worker, pickled = get_worker(), io.BytesIO()
    for index in itertools.count():
        request: dict[str, Any] = {"key": key, "index": index, "holder": worker.address}
        try:
            part = sync(worker.loop, worker.scheduler.mmcdist_fetch, **request)
        except (OSError, RuntimeError) as error:
            raise _FetchError from error
        if part is None:
            raise _FetchError
        if not pickled.write(part):
            break
    return pickled.getbuffer()
