"""A checkpoint's folder: a header, the input, and the two newest generations."""

import contextlib
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from mmcdist._checkpoint.bundle import (
    SCRATCH,
    Damaged,
    checksum,
    read_bundle,
    remove_bundle,
    sync,
    write_bundle,
)
from mmcdist._checkpoint.records import Generation, Header, Packed
from mmcdist._checkpoint.references import beside_matrix, moved, of_matrix, pointed_at
from mmcdist._checkpoint.stored_input import pack_input, unpack_matrix
from mmcdist._checkpoint.writer_lock import WriterLock, is_lock_file
from mmcdist._data.design_spec import DesignSpec
from mmcdist._data.lazy.addresses import Address
from mmcdist._errors import CheckpointError
from mmcdist._files import replacing
from mmcdist._version import __version__

FORMAT = 4
_FORMAT_KEY = "mmcdist_format"
_CREATING = "mmcdist-creating"  # exists until a new store is whole
_ADDRESSES = "addresses.json"
_GENERATION = "generation-"
SUPERSEDED = "superseded"  # a checkpoint within the checkpoint, from before a restart


class Store:
    """Reads a checkpoint, and, after `lock`, writes it. `notices` collects warnings."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notices: list[str] = []
        self._lock: WriterLock | None = None
        self._format: int | None = None  # once it has been read or written
        self._sound: Path | None = None  # the newest generation that is known to be good

    def is_vacant(self) -> bool:
        """Tell whether a new run may begin here."""
        with self._explained("read"):
            if not self.path.is_dir():
                return not self.path.exists()
            names = {entry.name for entry in self.path.iterdir()}
        return all(map(is_lock_file, names)) or _CREATING in names

    def check_format(self) -> None:
        """Refuse anything but a checkpoint that this version can read."""
        if self.is_vacant():
            raise CheckpointError(
                f"There is no checkpoint at {self.path}. Check the path, or start a run."
            )
        try:
            found = json.loads((self.path / "zarr.json").read_bytes())["attributes"][_FORMAT_KEY]
        except (OSError, ValueError, KeyError, TypeError):
            found = None
        if not isinstance(found, int):
            raise CheckpointError(
                f"{self.path} is not an mmcdist checkpoint, or its zarr.json is damaged. It was "
                "left as it is. Choose another path."
            )
        if found > FORMAT:
            raise CheckpointError(
                f"{self.path} has the newer format {found}, and mmcdist {__version__} reads up to "
                f"format {FORMAT}. Upgrade mmcdist."
            )
        self._format = found

    def _read(self, path: Path) -> Packed:
        with self._explained("read"):
            return read_bundle(path)

    def header(self) -> Header:
        """Read what was fixed when the run began."""
        self.check_format()
        path, before = self.path / "header", self.path / SUPERSEDED / "header"
        try:
            # A restart that was cut off leaves only the old header, and so is done again.
            return Header.unpack(
                *self._read(before if before.exists() and not path.exists() else path)
            )
        except Damaged as damage:
            raise self._beyond_repair(f"a damaged header ({damage})") from damage

    def spec(self, header: Header, paths: Sequence[Path] = ()) -> DesignSpec:
        """Read the test's input. `paths` are those to which its files have moved."""
        facts, arrays = self._input()
        addresses = self.addresses() or [None] * len(facts.get("parts", []))
        addresses += beside_matrix(pointed_at(header.options, self._noted()))
        addresses = moved(addresses, paths) if paths else addresses
        options = pointed_at(header.options, addresses)
        matrix = unpack_matrix(facts, arrays, options.get("n", 0), of_matrix(addresses))
        return DesignSpec(header.kind, options, arrays, header.description.features, matrix)

    def _input(self) -> Packed:
        try:
            return self._read(self.path / "input")
        except Damaged as damage:
            raise CheckpointError(
                f"The data in {self.path} is damaged ({damage}). Repeat the call or command that "
                "began the run, which brings the data again and continues."
            ) from damage

    def addresses(self) -> list[Address | None]:
        """List where the parts of the matrix that weren't copied lie. None is for no file."""
        return of_matrix(self._noted())

    def _noted(self) -> list[Address | None]:
        with self._explained("read"), contextlib.suppress(FileNotFoundError, ValueError):
            return list(json.loads((self.path / _ADDRESSES).read_bytes()))
        return []

    def refer_to(self, spec: DesignSpec) -> None:
        """Note where the files of this same test lie now, as far as they can serve the store."""
        parts = [part.address for part in spec.lazy_parts]
        if not (any(parts) and parts != self.addresses() and self._holds_view_of(spec)):
            parts = self.addresses()
        self._note(parts + beside_matrix(spec.options))

    def _note(self, addresses: list[Address | None]) -> None:
        if addresses != self._noted():
            with self._writing(), replacing(self.path / _ADDRESSES) as file:
                file.write(json.dumps(addresses, indent=1).encode())

    def _holds_view_of(self, spec: DesignSpec) -> bool:
        """Tell whether the stored rows and columns are picked from a file as this spec's are."""
        with contextlib.suppress(CheckpointError):
            return checksum(*self._input()) == checksum(*pack_input(spec))
        return False

    def _generations(self) -> list[Path]:
        return sorted(self.path.glob(_GENERATION + "[0-9]" * 12), reverse=True)

    def newest(self) -> Generation:
        """Read the newest sound generation."""
        listed, damages = self._generations(), []
        for path in listed:
            try:
                generation = Generation.unpack(*self._read(path))
            except Damaged as damage:
                if self._generations() != listed:  # a writer has moved on
                    return self.newest()
                damages.append(str(damage))
                continue
            if damages:
                self.notices.append(
                    f"The newest generation of {self.path} is damaged ({damages[0]}). Using the "
                    f"one before, at round {generation.state.latest.round}; only time is lost."
                )
            self._sound = path
            return generation
        raise self._beyond_repair(f"no sound generation ({'; '.join(damages) or 'none is left'})")

    def _beyond_repair(self, what: str) -> CheckpointError:
        return CheckpointError(
            f"{self.path} has {what}. It was left as it is. Restore it from a copy, or begin "
            "again at another path: the same seed gives the same counts."
        )

    def lock(self) -> None:
        """Become the only writer. The lock of one that was killed is taken over."""
        if not self.is_vacant():
            self.check_format()
        lock = WriterLock(self.path)
        with self._explained("write"):
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        self._lock = lock

    def unlock(self) -> None:
        """Let another writer in."""
        if self._lock:
            self._lock.release()

    def create(self, header: Header, spec: DesignSpec, generation: Generation) -> None:
        """Begin a store in a vacant folder."""
        with self._writing():
            (self.path / _CREATING).touch()
            sync(self.path)
            for leftover in [self.path / "header", self.path / "input", *self._generations()]:
                shutil.rmtree(leftover, ignore_errors=True)
            write_bundle(self.path / "header", *header.pack())
            write_bundle(self.path / "input", *pack_input(spec))
            (self.path / _ADDRESSES).unlink(missing_ok=True)
            self._note([part.address for part in spec.lazy_parts] + beside_matrix(spec.options))
            self.save(generation)
            (self.path / _CREATING).unlink()
            sync(self.path)

    def restart(self, header: Header, generation: Generation) -> None:
        """Begin again on the same input. The results so far stay readable, in `SUPERSEDED`."""
        kept, scratch = self.path / SUPERSEDED, self.path / (SCRATCH + SUPERSEDED)
        with self._writing():
            if not kept.exists():
                shutil.rmtree(scratch, ignore_errors=True)
                for bundle in [self.path / "header", *self._generations()]:
                    shutil.copytree(bundle, scratch / bundle.name)
                shutil.copy(self.path / "zarr.json", scratch)
                for part in [*scratch.rglob("*"), scratch]:
                    sync(part)
                scratch.rename(kept)
            # No old generation may outlive the old header, or a damaged new one would revive it.
            self.save(generation)
            self.save(generation)
            if (self.path / "header").exists():
                remove_bundle(self.path / "header")
            write_bundle(self.path / "header", *header.pack())

    def save(self, generation: Generation) -> None:
        """Add a generation, and only then drop all but the sound one before it."""
        with self._writing():
            for leftover in self.path.glob(SCRATCH + "*"):
                shutil.rmtree(leftover, ignore_errors=True)
            if self._format != FORMAT:  # older parts stay as they are, and are still read
                self._mark_format()
            older = self._generations()
            number = int(older[0].name.removeprefix(_GENERATION)) + 1 if older else 0
            path = self.path / f"{_GENERATION}{number:012}"
            write_bundle(path, *generation.pack())
            for old in older:
                if old != self._sound:
                    remove_bundle(old)
            self._sound = path

    def _mark_format(self) -> None:
        root = {"zarr_format": 3, "node_type": "group", "attributes": {_FORMAT_KEY: FORMAT}}
        scratch = self.path / "zarr.json.new"
        scratch.write_text(json.dumps(root))
        sync(scratch)
        scratch.replace(self.path / "zarr.json")
        sync(self.path)
        self._format = FORMAT

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        with (
            self._lock.guard() if self._lock else contextlib.nullcontext(),
            self._explained("write"),
        ):
            yield

    @contextlib.contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            kept = " The last checkpoint is sound, and can be resumed." * bool(self._sound)
            raise CheckpointError(
                f"Can't {verb} the checkpoint {self.path}: {cause}. Check the path, its "
                f"permissions and the free space.{kept}"
            ) from error
