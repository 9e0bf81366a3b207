"""What runs on a Dask worker."""

import functools
import itertools
import pickle
import threading
import traceback
from dataclasses import dataclass, field
from typing import Any

from distributed import get_worker
from distributed.utils import sync

from mmcdist._errors import Error, SourceError
from mmcdist._execution.dask.parcels import unpacked
from mmcdist._execution.workload import Workload
from mmcdist._samplers.sampler import RowFailure

# Answers that say nothing against the task. With the second, the worker asks for its rows.
EXCUSED, BLIND = b"excused", b"blind"


@dataclass
class _Slot:
    """Made before its workload is fetched, so that a run that ends meanwhile leaves nothing."""

    workload: Workload | None = None
    sees_files: bool = True
    filling: threading.Lock = field(default_factory=threading.Lock)


class _FetchError(Exception):
    """The worker is closing, or the run has ended."""


_slots: dict[str, _Slot] = {}


def keep(key: str, workload: Workload) -> None:
    """Hand a run's workload to the workers in this process."""
    _slots[key] = _Slot(workload)


def forget(key: str) -> None:
    """Free a finished run's workload."""
    _slots.pop(key, None)


def work(key: str, order: bytes) -> bytes:
    """Do a pickled task, which may name the payload that has its rows. Pickle what comes of it."""
    task, supplies = pickle.loads(order)
    may_be_supplied = False
    try:
        workload, sees_files = _workload(key)
        may_be_supplied = not supplies and workload.needs_file(task)
        if may_be_supplied and not sees_files:
            return BLIND
        return pickle.dumps(workload.perform(task, _fetch(supplies) if supplies else ()))
    except _FetchError:
        forget(key)
        return EXCUSED
    except SourceError as error:
        if may_be_supplied:  # the controller tells whether the file is at fault, or our view of it
            return BLIND
        return pickle.dumps(SourceError(f"On the Dask worker {get_worker().address}: {error}"))
    except RowFailure as failure:
        bare = RowFailure(*failure.args)  # the user's own exception might not pickle
        if failure.__cause__:
            bare.add_note("".join(traceback.format_exception(failure.__cause__)))
        return pickle.dumps(bare)
    except Error as error:
        return pickle.dumps(type(error)(*error.args))
    except Exception as error:
        return pickle.dumps(repr(error))


def _workload(key: str) -> tuple[Workload, bool]:
    slot = _slots.setdefault(key, _Slot())
    with slot.filling:
        if slot.workload is None:
            workload = _fetch(key)
            slot.sees_files = all(source.is_within_reach() for source in workload.sources)
            slot.workload = workload
        return slot.workload, slot.sees_files


def _fetch(key: str) -> Any:
    worker, indices = get_worker(), itertools.count()
    ask = functools.partial(worker.scheduler.mmcdist_fetch, key=key, holder=worker.address)

    def next_part() -> bytes:
        try:
            part: bytes | None = sync(worker.loop, ask, index=next(indices))
        except (OSError, RuntimeError) as error:
            raise _FetchError from error
        if part is None:
            raise _FetchError
        return part

    return unpacked(next_part)
