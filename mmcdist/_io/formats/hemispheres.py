"""Keeps left and right apart. Templates give both as many vertices, so no shape tells them."""

import re
from collections.abc import Iterable, Sequence
from pathlib import PurePath

from mmcdist._errors import InputError
from mmcdist._io.formats.image_stack import Stack
from mmcdist._io.formats.surface_files import Mesh
from mmcdist._io.read_request import ReadRequest
from mmcdist._messages import setting

_SIDES = {"l": "left", "r": "right"}
# The first that fits decides, since initials may look like the later ones.
_CONVENTIONS = (
    r"(?i)(?<![a-z])hemi[-_]([lr])(?:h|eft|ight)?(?![a-z])",  # BIDS
    r"(?:^|\.)([lr])h(?:\.|$)",  # FreeSurfer
    r"(?:^|\.)([LR])\.",  # HCP
    r"(?<![A-Za-z])([lr])h(?![A-Za-z])",
)
# These may as well be a hand or a visual field.
_HINTS = (r"(?i)(?<![a-z])(left|right|lh|rh)(?![a-z])", r"(?:^|[-_.])([LR])(?:[-_.]|$)")


def _side_by_name(name: str, patterns: Iterable[str]) -> str | None:
    """A folder counts only if the side is its whole name."""
    path = PurePath(name)
    for pattern in patterns:
        if found := re.search(pattern, path.name) or re.fullmatch(pattern, path.parent.name):
            return _SIDES[found[1][0].lower()]
    return None


def _sides(part: Stack | Mesh, patterns: Iterable[str]) -> list[str]:
    """Go by the metadata, or else by the name. CortexRightAndLeft is of neither side."""
    said = [re.findall("left|right", structure.lower()) for structure in part.structures]
    sides = sorted({words[0] for words in said if len(words) == 1})
    return sides or list(filter(None, [_side_by_name(part.name, patterns)]))


def _opposed(name_by_side: dict[str | None, str]) -> str | None:
    if not {"left", "right"} <= name_by_side.keys():
        return None
    if name_by_side["left"] == name_by_side["right"]:
        return f"{name_by_side['left']} holds maps of both the left and the right hemisphere"
    return (
        f"{name_by_side['left']} is of the left hemisphere and {name_by_side['right']} of the right"
    )


def check_one_side(stacks: Sequence[Stack], request: ReadRequest) -> None:
    """Refuse surfaces of both sides as samples, and warn where names only suggest that."""
    is_volume = stacks[0].geometry.is_volume
    remedy = "Give one hemisphere's maps to each test"
    known = _opposed({side: x.name for x in stacks[::-1] for side in _sides(x, _CONVENTIONS)})
    if known and not is_volume:
        raise InputError(
            f"{known}, and a person's two sides aren't two samples. {remedy}, with half the "
            f"{setting('alpha')} if there are two."
        )
    patterns = _CONVENTIONS if is_volume else _CONVENTIONS + _HINTS
    if likely := _opposed({_side_by_name(x.name, patterns): x.name for x in stacks[::-1]}):
        request.warnings.append(
            f"By their names, {likely}, but they count as samples of the same points. {remedy}, "
            "unless the names mean something else."
        )


def check_same_side(
    stacks: Sequence[Stack], part: Stack | Mesh, role: str, request: ReadRequest
) -> None:
    """Warn of a mask or mesh of the other side. On a symmetric template, it may be meant."""
    patterns = _CONVENTIONS if stacks[0].geometry.is_volume else _CONVENTIONS + _HINTS
    ours = {side for stack in stacks for side in _sides(stack, patterns)}
    theirs = set(_sides(part, patterns))
    if len(ours) == len(theirs) == 1 and ours != theirs:
        side = ours.pop()
        request.warnings.append(
            f"{part.name} is of the {theirs.pop()} hemisphere, but the data is of the {side}. Give "
            f"the {side} one's as {setting(role)}, unless the data was mirrored onto the other."
        )
