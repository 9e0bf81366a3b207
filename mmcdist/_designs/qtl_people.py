"""Lines up the people of phenotypes, genotypes and covariates."""

from typing import Any

import numpy as np
import pandas as pd

from mmcdist._arrays import Ints
from mmcdist._data.alignment import Names, loose_name, match_samples
from mmcdist._data.containers import familiar
from mmcdist._data.convert import id_text, is_default
from mmcdist._data.dataset import Dataset
from mmcdist._designs.qtl_inputs import request_for
from mmcdist._errors import InputError
from mmcdist._io.formats.choose import read_sheet
from mmcdist._io.sheet import Sheet
from mmcdist._messages import counted, listed


def covariates_of(given: Any, people: pd.Index | None, notes: list[str]) -> Any:
    """Give a table with a row for each person, whichever way round it came."""
    known = set() if people is None else {loose_name(id_text(name)) for name in people}

    def overlap(names: Any) -> int:
        return len(known.intersection(loose_name(id_text(name)) for name in names))

    if request := request_for(given, notes):
        sheet = read_sheet(request.path, request)
        key = max(
            range(min(2, len(sheet.header))), key=lambda place: (overlap(sheet.texts(place)), place)
        )
        if overlap(sheet.header[1:]) > overlap(sheet.texts(key)):
            rows = zip(sheet.texts(0), zip(*sheet.columns[1:], strict=True), strict=True)
            columns: dict[str, Any] = {name: list(x) for name, x in [("", sheet.header[1:]), *rows]}
            if len(columns) <= len(sheet.places):
                raise InputError(
                    f"{sheet.path} names a covariate twice, or not at all. Correct it."
                )
            sheet, key = Sheet.of(sheet.path, columns, sheet.header[1:], sheet.decimal), 0
        return pd.DataFrame(
            {x: sheet.column(x, "covariate") for x in sheet.header[key + 1 :]}, sheet.texts(key)
        )
    given = familiar(given, "covariates")
    if (
        isinstance(given, pd.DataFrame)
        and not is_default(given.columns)
        and overlap(given) > overlap(given.index)
    ):
        given = given.T.infer_objects()
    return given.to_frame() if isinstance(given, pd.Series) else given


def common_people(phenotypes: Dataset, others: dict[str, Any], notes: list[str]) -> dict[str, Ints]:
    """Give each person's place among each of the others, or −1. Those are names, or a number."""
    places = {}
    for what, offered in others.items():
        if phenotypes.samples is None or is_default(phenotypes.samples) or isinstance(offered, int):
            if (count := offered if isinstance(offered, int) else len(offered)) != phenotypes.n:
                raise InputError(
                    f"The phenotypes have {phenotypes.n:,} people, and the {what} {count:,}. Name "
                    "the people in both, or give them in one order."
                )
            places[what] = np.arange(count)
            continue
        ours, theirs = (pd.Index(list(map(id_text, x))) for x in (phenotypes.samples, offered))
        match = match_samples(
            Names("The phenotypes", ours),
            Names(f"The {what}", theirs),
            from_files=True,
            common=True,
        )
        places[what], lacking = match.places, ours[match.places < 0]
        if len(lacking) > len(ours) - 3:
            raise InputError(
                f"The phenotypes' people ({listed(ours, 3)}) are not those of the {what} "
                f"({listed(theirs, 3)}). Use the same names in both."
            )
        notes += match.notes
        if len(lacking):
            notes.append(
                f"Left out {counted(len(lacking), 'person', 'people')} with no {what}: "
                f"{listed(lacking, 5)}."
            )
    return places
