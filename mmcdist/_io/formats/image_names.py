"""What the names of images say: whether they are images, which belong together, and their order."""

import itertools
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mmcdist._messages import either

MORPH_MARK = b"\xff\xff\xff"  # the first bytes of FreeSurfer's thickness, curv and the like
MESH_MARK = b"\xff\xff\xfe"
_EXTENSIONS = re.compile(r"\.(nii|gii|img|hdr)(\.gz)?$|\.mg[hz]$", re.IGNORECASE)
_IN_SURF_FOLDER = re.compile(r"(^|[/\\])surf[/\\][lr]h\.[^/\\]+$")
_PART_OF_PAIR = re.compile(r"(.*)\.(img|hdr|mat)(?:\.gz)?", re.IGNORECASE)
_NUMBER = re.compile(r"([0-9]+)")


def has_image_extension(name: Any) -> bool:
    """Tell whether `nibabel.load` is for a file of this name."""
    return bool(_EXTENSIONS.search(str(name).strip()))


def freesurfer_mark(path: Path) -> bytes:
    """Give a file's first bytes, since FreeSurfer's own formats have no extension."""
    with path.open("rb") as file:
        return file.read(len(MORPH_MARK))


def is_image(name: Any) -> bool:
    """Tell whether a file is named like an image, or begins like one of FreeSurfer's.

    A name such as lh.aparc.thickness isn't enough: tables and their columns have those too.
    """
    if has_image_extension(name):
        return True
    text = str(name).strip()
    with suppress(OSError, ValueError, RuntimeError):  # a table's cell may be no path at all
        if (path := Path(text).expanduser()).is_file():
            return freesurfer_mark(path) in (MORPH_MARK, MESH_MARK)
    return bool(_IN_SURF_FOLDER.search(text))


def _pair_and_part(source: Any) -> tuple[str, str]:
    """Split the path of one of a pair's files into its stem and extension."""
    found = isinstance(source, str | os.PathLike) and _PART_OF_PAIR.fullmatch(str(source))
    if not found:
        return "", ""
    stem = Path(found[1]).expanduser()
    return str(stem.parent.resolve() / stem.name), found[2].lower()


def distinct_images(sources: Iterable[Any]) -> list[Any]:
    """Keep one source for each image: of a pair's .img, .hdr and SPM's .mat, the first of these.

    A path that is given twice stays twice, for `read_maps` to warn of.
    """
    given = [(source, *_pair_and_part(source)) for source in sources]
    present = {(pair, part) for _, pair, part in given}
    gives_way_to = {"hdr": ["img"], "mat": ["img", "hdr"]}
    return [
        source
        for source, pair, part in given
        if not any((pair, other) in present for other in gives_way_to.get(part, []))
    ]


def _by_number(name: str) -> list[Any]:
    return [int(x) if i % 2 else x for i, x in enumerate(_NUMBER.split(name))]


def _without_punctuation(name: str) -> str:
    """Most locales have a shell sort like this, which gives sub10, sub1, sub2."""
    return re.sub(r"[\W_]", "", name).casefold()


def _misplaced_by_sorting(names: list[str]) -> tuple[str, str] | None:
    """Find neighbours whose numbers fall, among names that are sorted as text."""
    if not any(names == sorted(names, key=key) for key in (str, _without_punctuation)):
        return None
    for earlier, later in itertools.pairwise(names):
        pieces = zip(_by_number(earlier), _by_number(later), strict=False)
        ours, theirs = next((pair for pair in pieces if pair[0] != pair[1]), ("", ""))
        if isinstance(ours, int) and ours > int(theirs):
            return earlier, later
    return None


def order_warning(names: Sequence[Any]) -> str | None:
    """Word a warning of the order sub1, sub10, sub2, for samples that are matched by position."""
    texts = [str(name) for name in names]
    series = defaultdict(list)  # each of several patterns, as in pat* con*, is sorted by itself
    for text in texts:
        series[_NUMBER.sub("0", text)].append(text)
    found = next(filter(None, map(_misplaced_by_sorting, [texts, *series.values()])), None)
    if not found:
        return None
    remedy = either(
        "list the files in that order", "list the files in that order, as with $(ls -v PATTERN)"
    )
    return (
        f"The images are sorted as text, so {found[0]} comes before {found[1]}, and they are "
        f"matched with the design or groups by position. If those go by number, {remedy}."
    )
