"""Reads settings from TOML."""

import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

from mmcdist._cli import options
from mmcdist._cli.options import PLACES, Option
from mmcdist._errors import InputError
from mmcdist._messages import did_you_mean

_KNOWN = {option.name: option for group in options.RUN.values() for option in group}
_KNOWN["data"] = Option("data", Path, "", "")
_WANTED = {str: "text in quotes", Path: "a path in quotes", bool: "true or false"}


def read_config(path: Path) -> dict[str, Any]:
    """Check a file's keys and types. Its paths are relative to the file."""
    try:
        raw = path.read_bytes()
        wide = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        table = tomllib.loads(raw.decode("utf-16" if wide else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8, as TOML must be. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None

    settings: dict[str, Any] = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name in settings:
            raise InputError(f"{path} sets {name} twice. Keep one.")
        if name == "cluster" and isinstance(value, dict):
            settings[name] = value
        elif name in _KNOWN:
            settings[name] = _checked(_KNOWN[name], value, path)
        else:
            hint = did_you_mean(name, [*_KNOWN, "cluster"]) or " The keys are the flags of `run`."
            raise InputError(f"{path} has the unknown key {key!r}.{hint}")
    if "genotypes" in settings and "covariates" in settings:  # which is then a file
        settings["covariates"] = [
            str(path.parent / Path(x).expanduser()) for x in settings["covariates"]
        ]
    return settings


def _checked(option: Option, value: Any, path: Path) -> Any:
    def fits(one: Any) -> bool:
        if option.kind in (int, float):
            return type(one) in (int, float)
        return isinstance(one, bool if option.kind is bool else str)

    if isinstance(value, str) and value.lower() in option.words:
        return option.words[value.lower()]
    if option.adds and not option.count:
        several = value if isinstance(value, list) else [value]
        return [_checked(replace(option, adds=False), one, path) for one in several]
    if option.count:
        values = value if isinstance(value, list) else [value]
        if all(type(one) in (str, int) for one in values) and option.count in ("+", len(values)):
            return [_beside(path, str(one)) for one in values]
        example = '["A", "B", "C"]' if option.count == 3 else '["A", "B"]'
        raise InputError(f"{path}: {option.name} must be a list like {example}, not {value!r}.")
    if not fits(value):
        wanted = _WANTED.get(option.kind, "a number")
        raise InputError(f"{path}: {option.name} must be {wanted}, not {value!r}.")
    if option.kind is Path:
        return path.parent / Path(value).expanduser()
    if option.name == "scheduler" and ":" not in value:
        return str(path.parent / Path(value).expanduser())
    return _beside(path, value) if isinstance(value, str) else value


def _beside(config: Path, text: str) -> str:
    """Find FSL's files, which may stand in place of a name."""
    is_file = text.lower().endswith((".con", ".fts", ".grp"))
    return str(config.parent / Path(text).expanduser()) if is_file else text


def overridden(config: dict[str, Any], flags: dict[str, Any]) -> dict[str, Any]:
    """Let flags override a file. A flag that says where to run replaces all that the file says."""
    if any(place in flags for place in PLACES):
        dropped = (*PLACES, *([] if "scheduler" in flags else ["tls_dir"]))
        config = {name: value for name, value in config.items() if name not in dropped}
    return config | flags
