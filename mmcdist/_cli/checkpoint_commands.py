"""The commands that only read a checkpoint: `status` and `report`."""

import json
from typing import Any

import mmcdist
from mmcdist._cli import output
from mmcdist._errors import InputError
from mmcdist._messages import listed


def status(settings: dict[str, Any]) -> int:
    """Show a checkpoint."""
    if "source" not in settings:
        raise InputError("Give a checkpoint, or --scheduler to list the runs in a scheduler.")
    result = mmcdist.load(settings["source"])
    if "json" in settings:
        print(json.dumps(output.as_json(result), indent=2))
    else:
        output.say([*str(result).splitlines(), *output.how_to_go_on(result, settings["source"])])
    return 0


def report(settings: dict[str, Any]) -> int:
    """Write a checkpoint as a web page, or as images."""
    out = settings.get("out", output.default_out(settings["source"], "-report.html"))
    output.check_out(out, [settings["source"]])
    from mmcdist._report.result_images import files_for

    files = files_for(out)
    (mmcdist.write_results if files else mmcdist.write_report)(
        mmcdist.load(settings["source"]), out
    )
    output.say(
        [f"The results are in {listed(files.values())}." if files else f"The report is in {out}."]
    )
    return 0
