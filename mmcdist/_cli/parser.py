"""The commands and their flags."""

import argparse
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mmcdist._cli import options
from mmcdist._cli.options import Option
from mmcdist._version import __version__

_WHAT_TO_TEST = {option.name for option in options.WHAT_TO_TEST}
_EXAMPLES = """examples:
  mmcdist run values.csv --samples sheet.csv --group arm --checkpoint run.zarr
  mmcdist run counts.txt --samples sheet.csv --group arm --strata batch --normalize
  mmcdist run values.csv --samples sheet.csv --formula '~ arm * time' --term arm:time
  mmcdist run cells.h5ad --group cell_type --contrasts each-vs-rest --statistic rank
  mmcdist run study.bed --group PHENOTYPE --procedure none --alpha 5e-8 --workers 8
  mmcdist run expression.bed.gz --genotypes study.bed --covariates covariates.txt
  mmcdist run genes.rnk --sets pathways.gmt
  mmcdist run sites.csv --columns rate --neighbors sites.gal
  mmcdist run maps.nii.gz --mask mask.nii.gz --test one-sample --tfce --out tfce.nii.gz"""


def _whole(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        try:
            if float(text).is_integer():
                return int(float(text))
        except ValueError:
            pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def _or_word(kind: Any, words: Mapping[str, Any]) -> Any:
    def number(text: str) -> Any:
        return words[text.lower()] if text.lower() in words else kind(text)

    return number


class _Once(argparse.Action):
    """A second value is refused where it says what to test. Elsewhere it wins, with a notice."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        before = getattr(namespace, self.dest, values)
        if before != values and self.dest in _WHAT_TO_TEST:
            parser.error(f"{flag} is given twice, and takes one value. Keep one, or run twice.")
        if before != values:
            print(f"mmcdist: warning: {flag} is given twice, and the last counts.", file=sys.stderr)
        setattr(namespace, self.dest, values)


def _add(parser: Any, groups: Mapping[str, Sequence[Option]]) -> None:
    for title, members in groups.items():
        group = parser.add_argument_group(title)
        for option in members:
            if option.kind is bool:
                details: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
            else:
                kind: Any = _whole if option.kind is int else option.kind
                kind = _or_word(kind, option.words) if option.words else kind
                details = {"type": kind, "metavar": option.metavar, "nargs": option.count}
                adding = "extend" if option.count else "append"
                details["action"] = adding if option.adds else _Once
            shown = "yes" if option.default is True else option.default
            text = option.help + f" (default: {shown})" * (option.default is not None)
            group.add_argument(options.flag(option.name), help=text, **details)


def build_parser() -> argparse.ArgumentParser:
    """Build the parser. A flag that isn't given leaves no attribute."""
    style: dict[str, Any] = {
        "formatter_class": partial(argparse.RawDescriptionHelpFormatter, max_help_position=30),
        "argument_default": argparse.SUPPRESS,
        "allow_abbrev": False,  # or a new flag could break a script that shortens an old one
    }
    parser = argparse.ArgumentParser(
        prog="mmcdist",
        description="Classify many resampling tests as infinitely many resamples would.",
        epilog=_EXAMPLES,
        **style,
    )
    parser.add_argument("--version", action="version", version=f"mmcdist {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str, source: str, what: str, **more: Any) -> Any:
        sub = commands.add_parser(
            name, help=summary, description=summary.capitalize() + ".", **style
        )
        sub.add_argument("source", metavar=source, help=what, **more)
        return sub

    run = command(
        "run",
        "start an analysis, or continue the one in --checkpoint",
        "DATA",
        "a matrix (a table, .h5ad, a 10x folder and more), images, or a CONFIG.toml",
    )
    run.add_argument("more_images", type=Path, nargs="*", help=argparse.SUPPRESS)
    run.epilog = _EXAMPLES
    resume = command("resume", "continue from a checkpoint", "RUN.zarr", "the checkpoint")
    for sub, groups in ((run, options.RUN), (resume, options.RESUME)):
        sub.usage = f"%(prog)s {'DATA' if sub is run else 'RUN.zarr'} [options]"
        _add(sub, groups)
        sub.add_argument(
            "--detach", action="store_true", help="hand the run to --scheduler and exit"
        )
        sub.add_argument(
            "--dry-run", action="store_true", help="show how all was read, and any job script; exit"
        )
        sub.add_argument("--quiet", action="store_true", help="show no progress")
    resume.add_argument(
        "--config", type=Path, metavar="FILE", help="take where to run from this TOML"
    )

    status = command(
        "status",
        "show a checkpoint, or the runs in a scheduler",
        "RUN",
        "a checkpoint; with --scheduler, a run's id, or nothing for all",
        nargs="?",
    )
    status.add_argument("--json", action="store_true", help="print JSON")
    _add(status, {"detached runs": options.CONNECTION})
    for name, summary in (("follow", "wait for a detached run"), ("stop", "stop a detached run")):
        sub = command(name, f"{summary}, and write its results", "ID", "the run's id")
        _add(sub, {"output": [options.OUT], "where it runs": options.CONNECTION})

    report = command("report", "write a checkpoint as a web page", "RUN.zarr", "the checkpoint")
    report.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the page (default: *-report.html); or images, as NAME.nii.gz, .gii or .mgz",
    )
    return parser
