"""The rows and columns that standard tools put among their data."""

import re
from collections.abc import Sequence

import numpy as np

from mmcdist._io.cells import Cell, as_text, is_missing
from mmcdist._io.raw_matrix import RawMatrix
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sheet import Sheets

ID_HEADER = re.compile(
    r"(?i)^(gene|probe|feature|entrez|name|m/?z)$|(^|gene|entrez|tax|[ _.#])ids?$"
)
# Beside samples these are annotations. Among features they may well be measurements.
_ANNOTATION = re.compile(
    r"(?i)entrez.*|[ge]?weight|gorder|(gene|transcript|effective|exon)?[ _.]?length|strand"
    r"|chr(om(osome)?)?|(chrom|gene)?[ _.]?(start|end|stop)|pos(ition)?|bp|cm|score|index|rank"
    r"|(row )?m[/.]?z|rt|(row )?retention[ _.]time|log2?[ _.]?fc|(log2?)?[ _.]?fold[ _.]?change"
    r"|lfcse|basemean|aveexpr|logcpm|(adj[ _.])?[pq][ _.-]?val(ue)?|padj|fdr"
    r"|total|sum|mean|average|median"
)
_LABEL = re.compile(r"(?i)(class|label|group|batch|condition|treatment|phenotype|outcome|type)e?s?")
_LEADING = 5
_FEATURES = {
    "summaries, not features": re.compile(
        # HTSeq, STAR, HUMAnN and Cluster
        r"(__)?(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
        r"|N_(unmapped|multimapping|noFeature|ambiguous)|UNMAPPED|UNINTEGRATED(\|.*)?|E(WEIGHT|ORDER)"
    ),
    "decoys or contaminants": re.compile(r"(REV__|CON__|DECOY_|rev_sp\||contam_).*"),
}


def is_annotation(name: str, cells: Sequence[Cell], *, beside_fractions: bool) -> bool:
    """Tell whether a column of numbers, beside samples' columns, looks like no sample."""
    if ID_HEADER.search(name) or _ANNOTATION.fullmatch(name):
        return True
    texts = [as_text(cell) for cell in cells if not is_missing(cell)]
    are_ids = len(set(texts)) == len(texts) >= 5 and all(map(str.isdigit, texts))
    return beside_fractions and are_ids and max(map(len, texts)) > 3


def without_summaries(matrix: RawMatrix, axis: int, request: ReadRequest) -> RawMatrix:
    """Leave out the features, which lie along `axis`, that are known to be none."""
    for why, pattern in _FEATURES.items():
        names = matrix.names(axis) or []
        if unwanted := [i for i, name in enumerate(names) if pattern.fullmatch(name)]:
            request.leave_out([names[i] for i in unwanted], "column" if axis else "row", f"({why})")
            matrix = matrix.kept(axis, ~np.isin(np.arange(len(names)), unwanted))
    return matrix


def without_total(matrix: RawMatrix, request: ReadRequest) -> RawMatrix:
    """Leave out a last row that is called a total, and is one."""
    names, values = matrix.rows or [], matrix.values
    if len(names) < 3 or names[-1].lower().rstrip(":s") not in ("total", "grand total", "sum"):
        return matrix
    # It may also count rows that have been left out since.
    sums = np.nansum(values[:-1], axis=0)
    if not (np.isclose(sums, values[-1], rtol=1e-3, atol=0.01) | (values[-1] > abs(sums))).all():
        return matrix
    request.left_out.append(f"Left out the last row, {names[-1]!r}: it sums the others.")
    return matrix.kept(0, np.arange(len(names)) < len(names) - 1)


def without_labels(matrix: RawMatrix, axis: int, sheets: Sheets, request: ReadRequest) -> RawMatrix:
    """Leave out leading features, along `axis`, that are named like a label and hold a few codes.

    In a table with a row for each sample, such a column must also repeat one that is in use.
    """
    names, unwanted = matrix.names(axis) or [], []
    for place, name in enumerate(names[:_LEADING] if isinstance(matrix.values, np.ndarray) else []):
        codes = matrix.values.take(place, axis)
        distinct = np.unique(codes)
        if (
            _LABEL.fullmatch(name)
            and (distinct == distinct.round()).all()
            and 2 * distinct.size <= codes.size
        ):
            used = (sheets.holder(x) for x in request.used if x in sheets)
            columns = (x.texts(x.find(own)) for x in used for own in request.used if own in x)
            pairs = ((len(set(x)), len(set(zip(x, codes, strict=True)))) for x in columns)
            unwanted += [place] * (axis == 0 or (distinct.size,) * 2 in pairs)
    request.leave_out([names[i] for i in unwanted], "column" if axis else "row", "of labels")
    return matrix.kept(axis, ~np.isin(np.arange(len(names)), unwanted)) if unwanted else matrix
