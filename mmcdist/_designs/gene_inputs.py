"""A ranking and gene sets, from any of their usual forms, matched by their genes."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mmcdist._arrays import Array, Floats
from mmcdist._data import keys
from mmcdist._data.containers import explained, familiar
from mmcdist._data.convert import as_vector, id_text
from mmcdist._errors import InputError
from mmcdist._io.formats.gene_lists import read_sets
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.value_table import ValueTable
from mmcdist._messages import counted, either, listed, setting
from mmcdist._results.result import Result

DUPLICATES = ("largest", "mean", "first")
_MOST_SETS = 500_000  # all of MSigDB has some 35,000
_OUR_COLUMNS = ["hypothesis", "statistic", "effect"]
_NAMES_SETS = re.compile(r"(?i)source|term(_?name)?|(gene_?)?set(_?name)?|gs_name|pathway(_?name)?")
_NAMES_LISTS = re.compile(r"(?i)cluster|contrast|comparison|group|cell[ _.]?type")
_MONTH = "(jan|feb|mar|mär|apr|may|sep|sept|oct|okt|nov|dec|dez)"
_DATE = re.compile(
    rf"(?i)\d\d?[-./ ]+{_MONTH}([-./ ]\d+)?|{_MONTH}[-/ ]\d\d?"
    r"|\d{4}-\d\d-\d\d.*|\d\d?[/.]\d\d?[/.]\d+"
)


class Choices(NamedTuple):
    """What the user has said of a table of scores."""

    columns: Any
    id_column: Any
    where: Any
    duplicates: str | None


class MatchedGenes(NamedTuple):
    """The list from the top down, and the sets."""

    genes: list[str]
    scores: Floats
    eps: float  # of the float type that the scores were held in
    set_names: Array
    members: list[set[str]]
    notes: list[str]  # for the summary
    source: str  # says which columns were taken


def matched_genes(scores: Any, sets: Any, choices: Choices) -> MatchedGenes:
    """Read both, and find in each the column of genes that the other has."""
    notes: list[str] = []
    scores, sets = _as_table(scores, choices), _as_sets(sets, notes)
    if isinstance(sets, ValueTable):
        sets = _from_long_table(sets, _possible_genes(scores, choices), notes)
    names, members = _checked_sets(sets)
    source = "The genes are the index of the scores."
    if isinstance(scores, ValueTable):
        scores, source = _from_table(scores, set().union(*members), choices, notes)
    return MatchedGenes(*_ranked(scores, choices.duplicates, notes), names, members, notes, source)


def _as_table(scores: Any, choices: Choices) -> pd.Series | ValueTable:
    if isinstance(scores, str | os.PathLike):
        return ValueTable.read(ReadRequest(Path(scores)))
    scores = familiar(scores.to_frame() if isinstance(scores, Result) else scores, "scores")
    if isinstance(scores, pd.DataFrame):
        if set(_OUR_COLUMNS) <= set(scores) and not any(x is not None for x in choices[:3]):
            return ValueTable.of(scores.filter([*_OUR_COLUMNS, "contrast", "feature"]), "scores")
        if scores.shape[1] > 1 or any(x is not None for x in choices[:3]):
            return ValueTable.of(scores, "scores")
        scores = scores.iloc[:, 0]
    if isinstance(scores, ValueTable):
        return scores
    if not isinstance(scores, pd.Series | Mapping):
        raise InputError(
            "scores must be a Series with genes as its index, a table, a Result, or the path of a "
            f".rnk file, not a {type(scores).__name__}."
        )
    if any(x is not None for x in choices[:3]):
        raise InputError("columns, id_column and where are for a table of scores. Leave them out.")
    return pd.Series(scores)


def _as_sets(sets: Any, notes: list[str]) -> Any:
    if isinstance(sets, str | os.PathLike):
        sets = ReadRequest(Path(sets))
    if isinstance(sets, ReadRequest):
        request, sets = sets, read_sets(sets)
        notes += request.notes
    sets = familiar(sets, "sets")
    return ValueTable.of(sets, "sets") if isinstance(sets, pd.DataFrame) else sets


def _possible_genes(scores: pd.Series | ValueTable, choices: Choices) -> set[str]:
    if isinstance(scores, pd.Series):
        return keys.comparables(map(id_text, scores.index))
    if choices.id_column is not None:
        return keys.comparables(scores.column(scores.find(choices.id_column)).texts)
    columns = scores.possible_keys().values()
    return keys.comparables(
        x for one in columns if not keys.is_counting(one.texts) for x in one.texts
    )


def _from_long_table(table: ValueTable, genes: set[str], notes: list[str]) -> dict[str, list[str]]:
    """Take a row for each set and gene, as decoupler, msigdbr and clusterProfiler have them."""
    columns, path = table.possible_keys(), table.sheet.path
    columns = {place: one for place, one in columns.items() if not keys.is_counting(one.texts)}
    of_sets = [place for place, one in columns.items() if _NAMES_SETS.fullmatch(one.header)][:1]
    others = {i: x for i, x in columns.items() if i not in of_sets and keys.is_evidence(x, genes)}
    remedy = (
        "Keep two columns, with a header: the sets' names, called 'set', and their genes, with "
        "the kind of id that the ranking has."
    )
    try:
        key = keys.find_key(others, genes, table=str(path), what="genes", choice="id_column")
    except InputError as error:
        raise InputError(f"{str(error).partition(' Choose one')[0]} {remedy}") from None
    rest = [place for place in columns if place not in (key, *of_sets)]
    if key is None and of_sets and len(rest) == 1:
        key = rest[0]  # the check of the overlap will say why none matches
    if key is None or not (of_sets or len(rest) == 1):
        unknown = "genes" if key is None else "sets"
        raise InputError(
            f"No column of {path} clearly names the {unknown}. It has "
            f"{listed(table.sheet.header, 20, quoted=True)}. {remedy}"
        )
    names, members = columns[(of_sets or rest)[0]], columns[key]
    pairs = list(zip(names.texts, members.texts, strict=True))
    if names.header in names.texts or keys.comparable(members.header) in genes - {"gene"}:
        pairs.insert(0, (names.header, members.header))  # there is no header
    sets: dict[str, list[str]] = {}
    for name, gene in filter(all, pairs):
        sets.setdefault(name, []).append(gene)
    ignored = " Its weights are ignored." * ("weight" in table.sheet)
    notes.append(
        f"In {path}, {names.name!r} names the sets and {members.name!r} the genes.{ignored}"
    )
    return sets


def _checked_sets(sets: Any) -> tuple[Array, list[set[str]]]:
    if not isinstance(sets, Mapping | pd.Series) or not len(sets):
        raise InputError(
            "sets must map each set's name to its genes, or be a table of sets and genes, or a "
            f".gmt's path, not {sets!r:.60}."
        )
    if len(sets) > _MOST_SETS:
        raise InputError(
            f"There are {len(sets):,} gene sets, and the limit is {_MOST_SETS:,}. Check that each "
            "is a set and not a single gene, or test one collection at a time."
        )
    for name, genes in sets.items():
        if isinstance(genes, str) or not np.iterable(genes):
            raise InputError(f"The genes of the set {name!r} must be a list, not {genes!r:.60}.")
    with explained("sets"):
        names = pd.Index(list(sets.keys()), tupleize_cols=False).to_numpy(object)
        return names, [set(map(id_text, genes)) for _, genes in sets.items()]


def _from_table(
    table: ValueTable, in_sets: set[str], choices: Choices, notes: list[str]
) -> tuple[pd.Series, str]:
    other, column = keys.comparables(in_sets), choices.columns
    table = table.tidied(other).where(choices.where)
    sheet, key = table.sheet, table.named
    if set(_OUR_COLUMNS) <= set(sheet.header):
        key = sheet.find("feature" if "feature" in sheet else "hypothesis")
        column = column or _signed(table)
    if choices.id_column is not None:
        key = table.find(choices.id_column)
    elif key is None:
        key = _gene_column(table, other, column)
    genes = table.column(key)
    scores = table.values(column, key, genes.texts)
    _check_one_list(table, genes, may_repeat=bool(choices.duplicates or choices.where))
    source = f"In {sheet.path}, {genes.name!r} names the genes and {scores.name!r} scores them."
    notes += [*table.notes, *[source] * (len(sheet.header) > 2)]
    return scores, source


def _signed(results: ValueTable) -> str:
    """Rank by what doesn't change with the seed: a t where there is one, and else the effect."""
    statistic, effect = (np.array(results.sheet.numbers(name)) for name in _OUR_COLUMNS[1:])
    if np.isnan(statistic).all():
        raise InputError("The result has no statistics to rank the genes by.")
    return "effect" if ((effect < 0) & (statistic > 0)).any() else "statistic"


def _gene_column(table: ValueTable, other: set[str], values: Any) -> int:
    possible, path = table.possible_keys(values), str(table.sheet.path)
    columns = {place: one for place, one in possible.items() if keys.is_evidence(one, other)}
    key = keys.find_key(columns, other, table=path, what="genes", choice="id_column")
    if key is not None or len(columns) == len(possible) == 1:
        return next(iter(columns)) if key is None else key  # then the overlap's check says why
    shown = [f"{one.name!r} ({listed(one.texts[:2])})" for one in possible.values()]
    numbers = [one.name for place, one in possible.items() if place not in columns]
    doubt = numbers and (
        f" The numbers in {numbers[0]!r} look like row numbers or counts. If they are the genes' "
        f"ids, add {setting('id_column', numbers[0])}."
    )
    raise InputError(
        f"No column of {path} holds the sets' genes, such as {listed(sorted(other)[:3])}. The "
        f"candidates are {listed(shown)}. Use one kind of id in both.{doubt or ''}"
    )


def _check_one_list(table: ValueTable, genes: keys.Column, *, may_repeat: bool) -> None:
    """Refuse rankings that are stacked, as the markers of each cluster are."""
    named = pd.Series(genes.texts)[lambda texts: ~texts.isin(["", "NA"])]
    repeats = int(named.duplicated().sum())
    for column in table.possible_keys().values():
        lists = pd.Series(column.texts)[named.index]
        if may_repeat or not 1 < lists.nunique() <= len(lists) / 2:
            continue
        is_likely = bool(_NAMES_LISTS.fullmatch(column.header))
        left = pd.DataFrame({"gene": named, "list": lists}).duplicated().sum()
        one = setting("where", {column.name: lists.iloc[0]})
        if 2 * left < repeats and (is_likely or (not left and 10 * repeats > len(named))):
            raise InputError(
                f"{table.sheet.path} has a ranking for each {column.name} "
                f"({listed(lists.unique(), 5)}), so its genes repeat. Choose one, as with {one}."
            )
        if is_likely:
            table.notes.append(
                f"The genes of every {column.name} were ranked together. For one, use {one}."
            )


def _ranked(
    scores: pd.Series, duplicates: str | None, notes: list[str]
) -> tuple[list[str], Floats, float]:
    """Give the genes and their scores from the top down, and the scores' precision."""
    values, eps = as_vector(scores, "scores")
    genes = pd.Index(list(map(id_text, scores.index)))
    is_named = ~(scores.index.isna() | genes.isin(["", "NA"]))
    for unwanted, what in ((~is_named, "name"), (is_named & np.isnan(values), "score")):
        if unwanted.any():
            notes.append(f"Left out {counted(int(unwanted.sum()), 'gene')} with no {what}.")
    kept = pd.Series(values, genes)[is_named & ~np.isnan(values)]
    if kept.index.has_duplicates:
        kept = _one_for_each(kept, duplicates, notes)
    kept = kept.iloc[np.argsort(-kept.to_numpy(), kind="stable")]
    return kept.index.tolist(), kept.to_numpy(), eps


def _one_for_each(scores: pd.Series, duplicates: str | None, notes: list[str]) -> pd.Series:
    twice = scores.index[scores.index.duplicated()].unique().tolist()
    if duplicates is None:
        own_way = either(", or in your own way, as with scores.groupby(level=0).median()", "")
        raise InputError(
            f"These genes have several scores: {listed(twice, 5)}. {' '.join(date_warnings(twice))}"
            f"{' ' * bool(date_warnings(twice))}Keep one for each, with "
            f"{setting('duplicates', 'largest')} (the furthest from 0), mean or first{own_way}."
        )
    notes.append(f"Kept the {duplicates} score of {counted(len(twice), 'gene')} with several.")
    if duplicates == "mean":
        return scores.groupby(level=0, sort=False).mean()
    order = np.argsort(-abs(scores.to_numpy()) * (duplicates == "largest"), kind="stable")
    return scores.iloc[np.sort(order[~scores.index[order].duplicated()])]


def date_warnings(genes: list[str], whose: str = "The list") -> list[str]:
    """Point out names that a spreadsheet has turned into dates, or into the numbers of days."""
    numbers = [gene for gene in genes if gene.isdecimal()]
    days = [x for x in numbers if len(x) == 5 and x[0] in "34"] * (20 * len(numbers) < len(genes))
    if not (dates := [gene for gene in genes if _DATE.fullmatch(gene)] + days):
        return []
    return [
        f"{whose} has {counted(len(dates), 'name')} that Excel seems to have turned into dates "
        f"({listed(sorted(dates), 5)}), as it does with SEPT2 and MARCH1. Those match no gene. "
        "Export the table again, with its genes as text."
    ]
