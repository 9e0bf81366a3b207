"""Says in the user's words why a file can't be read."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mmcdist._errors import Error, InputError
from mmcdist._machine import is_out_of_memory, memory_advice


@contextmanager
def reading(path: Path) -> Iterator[ExitStack]:
    """Close what was opened, and name the file in whatever a library raises for a damaged one."""
    try:
        path.stat()
        with ExitStack() as files:
            yield files
    except Error:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        reason = error.strerror or "it is a folder, but no Zarr store and none from Cell Ranger"
        raise InputError(f"Can't read {path}: {reason}. Check the path.") from error
    except Exception as error:
        if is_out_of_memory(error):
            raise InputError(f"{path} doesn't fit in memory. {memory_advice()}") from error
        raise InputError(
            f"Can't read {path} ({type(error).__name__}: {error}). It may be damaged, or not in "
            "the format that its extension says. Save or copy it again."
        ) from error
