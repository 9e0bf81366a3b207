"""A gene set's running sum."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from mmcdist._core.state import DECISIONS, NOT_REJECTED, REJECTED, SKIPPED
from mmcdist._errors import InputError
from mmcdist._messages import counted, did_you_mean
from mmcdist._report.common import LOOKS, check_result, prepared
from mmcdist._report.set_plot import plot_sets
from mmcdist._results.result import Result
from mmcdist._results.table import frames
from mmcdist._statistics.preranked import walk

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def has_walks(result: Result) -> bool:
    """Tell whether the result is of enrichment scores."""
    return "ranked_scores" in result._description.details


def plot_enrichment(result: Result, gene_set: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw a gene set's running sum down the ranked list, above a tick for each of its genes.

    The enrichment score is the sum's furthest point from 0. The ticks of the leading edge, the
    genes on the way there, are coloured. With no set named, it draws the 20 strongest as a dot
    plot of their NES, size and p-value.

    Parameters
    ----------
    result : Result
        Of `GeneSets`, with the statistic "gsea".
    gene_set : str, optional
        The set's name.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    GeneSets : The test that it draws.

    References
    ----------
    Subramanian, A. et al. (2005). Gene set enrichment analysis. PNAS 102, 15545–15550.

    Examples
    --------
    >>> import mmcdist
    >>> scores = {f"g{i}": 50 - i for i in range(100)}
    >>> test = mmcdist.GeneSets(scores, {"top": list(scores)[:40:2]})
    >>> mmcdist.plot_enrichment(mmcdist.run(test, seed=1), "top").figure.savefig("top.png")
    """
    check_result(result)
    if not has_walks(result):
        raise InputError("Only a result of GeneSets with statistic='gsea' has running sums.")
    if gene_set is None:
        return plot_sets(result, ax=ax)
    names, details = result.hypotheses.tolist(), result._description.details
    if gene_set not in names:
        raise InputError(f"There is no set {gene_set!r}.{did_you_mean(gene_set, map(str, names))}")
    row = names.index(gene_set)
    facts = next(frames(result._outcome, [slice(row, row + 1)])).iloc[0]
    if facts["decision"] == DECISIONS[SKIPPED]:
        raise InputError(f"{gene_set!r} was skipped, as {facts['skip_reason']}.")
    members = details["places"][details["set_starts"][row] : details["set_starts"][row + 1]]
    genes, score = details["ranked_scores"].size, facts["enrichment_score"]
    before, after, divisor = walk(abs(details["ranked_scores"]), members)
    corners = np.r_[0, np.column_stack([members, members + 1]).ravel(), genes]  # straight between
    heights = np.r_[0, np.column_stack([before, after]).ravel() / divisor, 0]
    turn = int(corners[np.argmin(heights) if score < 0 else np.argmax(heights)])

    ax, colour, grey = prepared(ax), LOOKS[REJECTED]["color"], LOOKS[NOT_REJECTED]["color"]
    ax.axhline(0, color=grey, linewidth=0.7)
    ax.plot(corners, heights, color=colour, linewidth=1.5)
    ax.vlines(turn, 0, score, colors=colour, linestyles="dashed", linewidth=0.8)
    is_leading = (members >= turn if score < 0 else members < turn) & (score != 0)
    low, reach = heights.min(), np.ptp(heights)
    colours = np.where(is_leading, colour, grey).tolist()
    ax.vlines(members + 1, low - 0.18 * reach, low - 0.06 * reach, colors=colours, linewidth=0.7)
    ax.set(xlim=(-0.01 * genes, 1.01 * genes), ylabel="Running sum")
    ax.set_xlabel(f"Rank among {counted(genes, 'gene')}")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    about = (
        f"{counted(members.size, 'gene')}; ES {score:.2f}, NES ≈ {facts['effect']:.2f}, "
        f"{facts['p_to_report']}, {facts['decision'].replace('_', ' ')}"
    )
    name = textwrap.fill(str(gene_set), 58, max_lines=2, placeholder="…")
    ax.set_title(f"{name}\n{about}", fontsize="medium", parse_math=False, usetex=False)
    return ax
