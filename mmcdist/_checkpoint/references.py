"""Data that stays in its file, as a checkpoint refers to it: by address, view and hashes.

A test's addresses are those of its matrix's parts, and then that of its genotypes. The last is
marked, since the matrix may have been copied, and older checkpoints have it in their header alone.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mmcdist._arrays import Array
from mmcdist._data.genotypes import file_of_genotypes
from mmcdist._data.lazy.addresses import Address
from mmcdist._data.lazy.lazy_source import LazySource, View
from mmcdist._data.lazy.stores import store_at
from mmcdist._errors import CheckpointError, Error, InputError
from mmcdist._machine import check_memory

_MOVED = "If it has moved, say where to, with resume(path, data=...) or --data."
_MARK = "beside_matrix"


def pack_reference(source: LazySource) -> tuple[dict[str, Any], dict[str, Array]]:
    """Give all but the address, which may change."""
    assert source.hashes is not None
    view = source.view
    facts = {
        "axis": view.axis,
        "missing_as_zero": view.missing_as_zero,
        "shape": source.whole_shape,
    }
    arrays = {"row_picks": view.rows, "column_picks": view.columns, "hashes": source.hashes}
    return facts, {name: array for name, array in arrays.items() if array is not None}


def open_reference(
    address: Address | None, facts: dict[str, Any], arrays: dict[str, Array]
) -> LazySource:
    """Find the matrix again. Its rows are checked whenever they are read."""
    if address is None:
        raise CheckpointError(
            "The run's matrix was too large to be copied, and had no path, as with a Dask array "
            "or a deleted file. Hand the test over again, with mmcdist.resume(path, test=test)."
        )
    path = address["path"]
    if not Path(path).exists():
        raise CheckpointError(f"The run's matrix, {path}, is gone. {_MOVED}")
    try:
        store = store_at(address)
        if list(store.shape) != facts["shape"]:
            raise ValueError(f"its shape is {store.shape}, and was {tuple(facts['shape'])}")
    except (Error, MemoryError):
        raise
    except Exception as error:
        check_memory(error, f"opening {path}")
        raise CheckpointError(
            f"{path} is no longer the run's matrix ({error}). Put that back. {_MOVED}"
        ) from error
    picks = arrays.get("row_picks"), arrays.get("column_picks")
    view = View(facts["axis"], *picks, facts["missing_as_zero"])
    source = LazySource(store, view)
    source.hashes = arrays["hashes"]
    return source


def of_matrix(addresses: list[Address | None]) -> list[Address | None]:
    """Pick out those of the matrix's parts."""
    return [address for address in addresses if not (address and _MARK in address)]


def beside_matrix(options: dict[str, Any]) -> list[Address | None]:
    """Give the address of the genotypes that a spec's options name, if they name any."""
    address = options.get("words", {}).get("genotypes")
    return [address | {_MARK: True}] if address else []


def pointed_at(options: dict[str, Any], addresses: list[Address | None]) -> dict[str, Any]:
    """Give a spec's options with the genotypes at their place among these addresses."""
    for address in addresses:
        if address and _MARK in address:
            return options | {"words": options["words"] | {"genotypes": address}}
    return options


def moved(addresses: list[Address | None], paths: Sequence[Path]) -> list[Address | None]:
    """Put a new path in place of each distinct old one."""
    old = list(dict.fromkeys(address["path"] for address in addresses if address))
    if len(paths) != len(old):
        raise InputError(
            f"The run reads {' and '.join(old)}. Give data one path for each."
            if old
            else "This checkpoint refers to no file, so leave out data."
        )
    new = dict(zip(old, paths, strict=True))
    return [address and _at(address, new[address["path"]]) for address in addresses]


def _at(address: Address, path: Path) -> Address:
    if address["format"] in ("bed", "pgen"):
        path = file_of_genotypes(path)
    # A VCF's index may lie beside a link to it, and not beside the file itself.
    return address | {"path": str(path if address["format"] == "vcf" else path.resolve())}
