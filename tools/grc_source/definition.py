"""A block's definition, put together from parameters that bring their help, checks and setter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import yaml

_HEADER = "# Written by `python -m tools.grc_source`: edit the source there, not this file.\n"


def evaluated(expression: str) -> str:
    """Mark a Python expression for GRC to evaluate."""
    return f"${{ {expression} }}"


@dataclass(frozen=True)
class Parameter:
    """One field of a block's properties.

    Attributes:
        id, label, dtype, default, category: as in GRC.
        help: follows the label in the block's documentation.
        options: each value of a drop-down, and its label.
        types: for each option, the type of the ports that it selects.
        hide: "none", "part", "all", or an expression that gives one of them.
        asserts: expressions that must hold.
        callback: the setter's call.
    """

    id: str
    label: str
    dtype: str
    default: str
    help: str
    options: Mapping[str, str] = field(default_factory=dict)
    types: Sequence[str] = ()
    category: str | None = None
    hide: str | None = None
    asserts: Sequence[str] = ()
    callback: str | None = None

    def fields(self) -> dict[str, Any]:
        """The entry under `parameters`."""
        fixed = self.hide in (None, "none", "part", "all")
        entry = {
            "id": self.id,
            "label": self.label,
            "category": self.category,
            "dtype": self.dtype,
            "default": self.default,
            "options": list(self.options) or None,
            "option_labels": list(self.options.values()) or None,
            "option_attributes": {"type": list(self.types)} if self.types else None,
            "hide": self.hide if fixed else evaluated(str(self.hide)),
        }
        return {name: value for name, value in entry.items() if value is not None}


@dataclass(frozen=True)
class Port:
    """A port, or a row of like ports.

    Attributes:
        name: how the documentation calls it, such as "In".
        help: what it carries.
        fields: its entry under `inputs` or `outputs`.
    """

    name: str
    help: str
    fields: Mapping[str, Any]


@dataclass(frozen=True)
class Definition:
    """One file of grc/.

    Attributes:
        name: the block's id, after "jedadmm_".
        summary: the first paragraph of its documentation.
        make: the Mako template of the call that builds it.
        value: for a variable, the expression of its value.
    """

    name: str
    label: str
    summary: str
    parameters: Sequence[Parameter]
    make: str
    inputs: Sequence[Port] = ()
    outputs: Sequence[Port] = ()
    value: str | None = None

    @property
    def file_name(self) -> str:
        return f"jedadmm_{self.name}.block.yml"

    def text(self) -> str:
        """The whole file."""
        flags = ["python", "show_id", "not_dsp", "disable_bypass"] if self.value else ["python"]
        identity = {"id": f"jedadmm_{self.name}", "label": self.label, "category": "[JED-ADMM]"}
        templates: dict[str, Any] = {"imports": "from gnuradio import jedadmm"}
        templates["var_make" if self.value else "make"] = self.make
        if callbacks := [p.callback for p in self.parameters if p.callback]:
            templates["callbacks"] = callbacks
        sections = {
            "parameters": [p.fields() for p in self.parameters],
            "value": self.value and evaluated(self.value),
            "inputs": [dict(port.fields) for port in self.inputs],
            "outputs": [dict(port.fields) for port in self.outputs],
            "asserts": [evaluated(check) for p in self.parameters for check in p.asserts],
            "templates": templates,
            "documentation": self._documentation(),
            "file_format": 1,
        }
        parts: list[dict[str, Any]] = [{**identity, "flags": flags}]
        parts += [{name: section} for name, section in sections.items() if section]
        return _HEADER + "\n".join(map(_dump, parts))

    def _documentation(self) -> str:
        """The summary, the ports, and a paragraph for each tab of parameters."""
        tabs: dict[str | None, list[str]] = {}
        for p in self.parameters:
            if p.hide != "all":
                tabs.setdefault(p.category, []).append(f"{p.label}: {p.help}")
        ports = [f"{port.name}: {port.help}" for port in (*self.inputs, *self.outputs)]
        paragraphs = [self.summary], ports, *tabs.values()
        return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


class _Dumper(yaml.SafeDumper):
    """Writes text of several lines as it is, and lists of short values on one line."""

    def text(self, value: str) -> yaml.Node:
        return self.represent_scalar("tag:yaml.org,2002:str", value, "|" if "\n" in value else None)

    def items(self, values: list[Any]) -> yaml.Node:
        inline = all(isinstance(value, str) and "${" not in value for value in values)
        return self.represent_sequence("tag:yaml.org,2002:seq", values, inline)


_Dumper.add_representer(str, _Dumper.text)
_Dumper.add_representer(list, _Dumper.items)


def _dump(part: dict[str, Any]) -> str:
    return yaml.dump(part, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=math.inf)
