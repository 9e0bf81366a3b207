"""What a checkpoint holds, and its form as JSON values and arrays. See docs/checkpoints.md."""

import json
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from mmcdist._arrays import Array
from mmcdist._checkpoint.bundle import checksum
from mmcdist._checkpoint.stored_input import pack_copy, pack_input
from mmcdist._core.description import Description, GroupTable
from mmcdist._core.procedures import StepDown
from mmcdist._core.settings import Settings, StoppingRules
from mmcdist._core.state import Round, State
from mmcdist._data.design_spec import DesignSpec

Packed = tuple[dict[str, Any], dict[str, Array]]

_DESCRIPTION_ARRAYS = ("statistic", "effect", "skip_code")
_DESCRIPTION_FACTS = (
    "m",
    "title",
    "effect_name",
    "skip_reasons",
    "notes",
    "has_shortcuts",
    "samples",
    "contrasts",
    "origin",
    "warnings",
    "resample_name",
)
_STATE_FACTS = ("refining_rounds", "operations")
_GROUPS, _COLUMN, _TEXT, _DETAIL = "group_", "column_", "text_", "detail_"
_IN_ROUND = "round_"


def fingerprint(spec: DesignSpec, *, as_copy: bool = False) -> str:
    """Hash all that a test's counts and labels depend on, besides a user's code.

    A matrix in a file enters by its rows' hashes, or `as_copy` by its values, as any other does.
    """
    prose = ("notes", "covariates", "words")
    options = {name: value for name, value in spec.options.items() if name not in prose}
    arrays = pack_copy(spec) if as_copy else pack_input(spec)[1]
    if spec.lazy_parts and not as_copy:  # where in its file a row lies doesn't matter
        options["missing_as_zero"] = [part.view.missing_as_zero for part in spec.lazy_parts]
        arrays = {name: x for name, x in arrays.items() if not name.endswith("_picks")}
    return checksum([spec.kind, options], arrays | _packed_labels(spec.labels))


def _packed_labels(labels: Array | None) -> dict[str, Array]:
    return {} if labels is None else {"labels": _as_json(labels)}


def _as_json(labels: Array) -> Array:
    plain = [label if isinstance(label, str | int | float) else str(label) for label in labels]
    return np.frombuffer(json.dumps(plain).encode(), np.uint8)


def _from_json(stored: Array) -> Array:
    return np.array(json.loads(stored.tobytes()), object)


@dataclass(frozen=True)
class Header:
    """What is fixed when a run begins."""

    settings: Settings
    description: Description
    kind: str
    options: dict[str, Any]
    needs_function: bool
    fingerprint: str
    versions: dict[str, str]

    def pack(self) -> Packed:
        """Give the stored form."""
        about = vars(self.description)
        facts: dict[str, Any] = vars(self) | {
            "settings": self.settings.to_dict(),
            "description": {name: about[name] for name in _DESCRIPTION_FACTS},
        }
        arrays = {name: about[name] for name in _DESCRIPTION_ARRAYS if about[name] is not None}
        if groups := self.description.groups:
            facts["description"]["group_names"] = groups.names
            arrays |= {_GROUPS + name: getattr(groups, name) for name in GroupTable._fields[1:]}
        if columns := self.description.columns:
            facts["description"]["column_names"] = list(columns)
        for name, column in columns.items():
            is_text = column.dtype == object
            arrays[(_TEXT if is_text else _COLUMN) + name] = _as_json(column) if is_text else column
        arrays |= {_DETAIL + name: array for name, array in self.description.details.items()}
        return facts, arrays | _packed_labels(self.description.features)

    @classmethod
    def unpack(cls, facts: dict[str, Any], arrays: dict[str, Array]) -> Self:
        """Undo `pack`."""
        if "labels" in arrays:
            arrays["features"] = _from_json(arrays.pop("labels"))
        about = dict(facts["description"])
        if names := about.pop("group_names", None):
            columns = (arrays.pop(_GROUPS + name) for name in GroupTable._fields[1:])
            about["groups"] = GroupTable(names, *columns)
        about["columns"] = {
            name: arrays.pop(_COLUMN + name)
            if _COLUMN + name in arrays
            else _from_json(arrays.pop(_TEXT + name))
            for name in about.pop("column_names", [])
        }
        details = [name for name in arrays if name.startswith(_DETAIL)]
        about["details"] = {name.removeprefix(_DETAIL): arrays.pop(name) for name in details}
        about.update(arrays)
        description = Description(**about)
        settings = Settings.from_dict(facts["settings"])
        if isinstance(settings.procedure, StepDown):
            steps = StepDown(settings.procedure.alpha, description.details["step_order"])
            settings = replace(settings, procedure=steps)
        parsed: dict[str, Any] = {"settings": settings, "description": description}
        return cls(**facts | parsed)


@dataclass(frozen=True)
class Generation:
    """A run's progress at one moment."""

    state: State
    rules: StoppingRules
    stop_reason: str = "unfinished"
    in_round: dict[str, Array] = field(default_factory=dict)

    def pack(self) -> Packed:
        """Give the stored form."""
        facts: dict[str, Any] = {"rules": self.rules.to_dict(), "stop_reason": self.stop_reason}
        facts |= {name: getattr(self.state, name) for name in _STATE_FACTS}
        # Totals over many hypotheses can pass 2**63, so they are stored as floats.
        history = np.array(self.state.history, float).reshape(-1, len(Round._fields))
        in_round = {_IN_ROUND + name: array for name, array in self.in_round.items()}
        return facts, self.state.arrays() | in_round | {"history": history}

    @classmethod
    def unpack(cls, facts: dict[str, Any], arrays: dict[str, Array]) -> Self:
        """Undo `pack`."""
        history = [Round(*map(int, row)) for row in arrays.pop("history").tolist()]
        names = [name for name in arrays if name.startswith(_IN_ROUND)]
        in_round = {name.removeprefix(_IN_ROUND): arrays.pop(name) for name in names}
        rules = StoppingRules.from_dict(facts["rules"])
        arrays.setdefault("steps", np.zeros(arrays["decision"].size, np.uint8))  # format 1 has none
        fields: dict[str, Any] = arrays | {name: facts.get(name, 0) for name in _STATE_FACTS}
        state = State(**fields, history=history)
        return cls(state, rules, facts["stop_reason"], in_round)
