"""The report: one web page that needs nothing else."""

import base64
import io
import os
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mmcdist._errors import InputError, import_extra
from mmcdist._files import replacing
from mmcdist._report import brain_plot, page_table
from mmcdist._report.common import FIGURE, check_result, ranked
from mmcdist._report.effect_plot import has_effects, plot_effects
from mmcdist._report.enrichment_plot import has_walks, plot_enrichment
from mmcdist._report.genome_plot import has_genome, plot_genome
from mmcdist._report.interval_plot import plot_intervals
from mmcdist._report.methods import CITATION, methods
from mmcdist._report.point_maps import has_images, regions
from mmcdist._report.progress_plot import plot_progress
from mmcdist._report.set_plot import size_for
from mmcdist._results import summary
from mmcdist._results.result import Result
from mmcdist._version import __version__

_MOST_VOLCANOES = 50
_WALKS = 2  # gene sets at each end of the list


def write_report(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result as one HTML page, which works with no network.

    It holds the counts, the guarantee, the plots, a table to search and sort (of up to 50,000
    rows), the settings, and a methods paragraph.

    Parameters
    ----------
    result : Result
        For a run that is going on, pass ``mmcdist.load(checkpoint)`` or ``job.snapshot()``.
    path : path
        The file, which is replaced whole or not at all.

    See Also
    --------
    write_results : Writes the whole table.

    Examples
    --------
    >>> import mmcdist
    >>> result = mmcdist.run(mmcdist.Bernoulli([0.001, 0.02, 0.6]), seed=1)
    >>> mmcdist.write_report(result, "report.html")
    """
    check_result(result)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file, such as 'report.html', not {path!r:.80}.")
    path = Path(path).expanduser()
    with replacing(path) as file:
        file.write(_page(result).encode(errors="replace"))


def _page(result: Result) -> str:
    jinja2 = import_extra("jinja2", extra="plot", purpose="The report")
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("mmcdist._report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    rows = page_table.chosen_rows(result)
    page: str = templates.get_template("page.html").render(
        result=result,
        summary=summary,
        description=result._description,
        pictures=_pictures(result),
        contrasts=_contrasts(result),
        walks=_walks(result),
        regions=regions(result) if has_images(result) else None,
        columns=page_table.columns(result, rows),
        omission=page_table.omission(result, rows),
        methods=methods(result),
        citation=CITATION,
        settings=_settings(result),
        versions=result._versions,
        written=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC by mmcdist {__version__}",
    )
    return page


def _pictures(result: Result) -> dict[str, str]:
    plots: dict[str, Callable[..., Any]] = {"intervals": plot_intervals, "progress": plot_progress}
    if has_effects(result) and not (result._description.contrasts or has_walks(result)):
        plots["effects"] = plot_effects
    pictures = {name: _picture(plot, result) for name, plot in plots.items()}
    if has_walks(result):
        pictures["sets"] = _picture(plot_enrichment, result, figsize=size_for(result))
    if has_genome(result):
        pictures["genome"] = _picture(plot_genome, result, figsize=(7.0, 3.8))
    if has_images(result) and brain_plot.can_draw(result):
        pictures["brain"] = _picture(
            brain_plot.plot_brain, result, figsize=brain_plot.size_for(result)
        )
    return pictures


def _contrasts(result: Result) -> list[dict[str, str]]:
    sections = []
    for place, (name, sizes) in enumerate(summary.by_contrast(result._outcome).items()):
        is_drawn = has_effects(result) and place < _MOST_VOLCANOES
        picture = _picture(partial(plot_effects, contrast=name), result) if is_drawn else ""
        counts = ", ".join(f"{size:,} {decision}" for decision, size in sizes.items())
        sections.append({"name": name, "counts": counts, "picture": picture})
    return sections


def _walks(result: Result) -> dict[str, str]:
    """Draw the gene sets that lie furthest towards each end, of the rejected if there are any."""
    if not has_walks(result):
        return {}
    rows = result.rejected if result.rejected.size else ranked(result)
    rows = rows[np.argsort(-abs(result.effect[rows]), kind="stable")]
    chosen = [*rows[result.effect[rows] >= 0][:_WALKS], *rows[result.effect[rows] < 0][:_WALKS]]
    names = result.hypotheses[np.array(chosen, int)].tolist()
    return {str(name): _picture(partial(plot_enrichment, gene_set=name), result) for name in names}


def _picture(plot: Callable[..., Any], result: Result, **options: Any) -> str:
    """Draw a plot as a data address, apart from pyplot and whatever style the user has set."""
    figures = import_extra("matplotlib.figure", extra="plot", purpose="The report")
    styles = import_extra("matplotlib.style", extra="plot", purpose="The report")
    svg = io.BytesIO()
    with styles.context(["default", {"font.size": 10.5}]):
        figure = figures.Figure(**FIGURE | options)
        plot(result, ax=figure.add_subplot())
        figure.savefig(svg, format="svg", dpi=220)
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _settings(result: Result) -> dict[str, str]:
    values = dict.fromkeys(["procedure", "alpha", "epsilon", "seed"]) | result.settings
    return {
        name: f"{value:,.15g}" if isinstance(value, float) else str(value)
        for name, value in values.items()
    }
