"""Write the clients' Python models and TypeScript types from the documents in openapi/.

Run it after `python openapi/generate.py`. A test fails while the two files are out of date.
"""

import json
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

Schema = dict[str, Any]

ROOT = Path(__file__).resolve().parents[1]
NOTICE = "Generated from openapi/ by scripts/generate_clients.py. Do not edit."
# What the clients return. Whatever these refer to comes along.
RESULTS = [
    "BaselineSummary",
    "BaselineView",
    "ConnectionEvent",
    "Cue",
    "Curves",
    "Cycle",
    "CycleEvent",
    "CycleSet",
    "Dropped",
    "Ended",
    "EndedOverHttp",
    "GroupDetail",
    "GroupHistory",
    "GroupTethered",
    "GroupView",
    "InviteView",
    "Joined",
    "Marked",
    "PatchedSession",
    "PhaseOverHttp",
    "PhasesOverHttp",
    "SessionState",
    "SessionView",
    "Signal",
    "StatusChange",
    "StatusEvent",
    "TokenView",
]
# The JavaScript client also takes and returns these as they are on the wire.
MESSAGES = [
    "BaselineFromPositions",
    "BaselineFromSession",
    "GroupBaseline",
    "GroupCreate",
    "GroupPatch",
    "InviteCreate",
    "Join",
    "Phase",
    "Phases",
    "SessionCreate",
    "SessionPatch",
    "TokenCreate",
]
MIN_INHERITED = 4  # fields; fewer in common is a coincidence

PYTHON_HEAD = f'''"""What the service returns. Its page at /docs explains every field."""

# {NOTICE}
# fmt: off

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict


class Model(BaseModel):
    """Fields that a newer service adds are kept as attributes."""

    model_config = ConfigDict(extra="allow", defer_build=True)
'''
PYTHON_TYPES = {"string": "str", "integer": "int", "number": "float", "boolean": "bool"}


def python_type(schema: Schema) -> str:
    match schema:
        case {"$ref": str(reference)}:
            return reference.rpartition("/")[2]
        case {"anyOf": options} | {"oneOf": options}:
            return " | ".join(dict.fromkeys(map(python_type, options)))
        case {"const": _} | {"enum": _}:
            return f"Literal{json.dumps(schema.get('enum') or [schema['const']])}"
        case {"format": "date-time"}:
            return "datetime"
        case {"prefixItems": items}:
            return f"tuple[{', '.join(map(python_type, items))}]"
        case {"type": "array"}:
            return f"list[{python_type(schema['items'])}]"
        case {"type": "object"}:
            return f"dict[str, {python_type(values_of(schema))}]"
        case {"type": str(kind)}:
            return PYTHON_TYPES.get(kind, "None")
    return "Any"


def typescript_type(schema: Schema) -> str:
    match schema:
        case {"$ref": str(reference)}:
            return reference.rpartition("/")[2]
        case {"anyOf": options} | {"oneOf": options}:
            return " | ".join(dict.fromkeys(map(typescript_type, options)))
        case {"const": _} | {"enum": _}:
            return " | ".join(map(json.dumps, schema.get("enum") or [schema["const"]]))
        case {"prefixItems": items}:
            return f"[{', '.join(map(typescript_type, items))}]"
        case {"type": "array"}:
            return f"Array<{typescript_type(schema['items'])}>"
        case {"type": "object"}:
            return f"Record<string, {typescript_type(values_of(schema))}>"
        case {"type": str(kind)}:
            return kind.replace("integer", "number")
    return "unknown"


def values_of(schema: Schema) -> Schema:
    values = [*schema.get("patternProperties", {}).values(), schema.get("additionalProperties")]
    return values[0] if isinstance(values[0], dict) else {}


def python_class(name: str, schema: Schema, base: str | None, fields: Schema) -> str:
    lines = [f"\n\nclass {name}({base or 'Model'}):"]
    for field, about in fields.items():
        kind = python_type(about)
        line = f"    {field}: {kind}"
        if kind.endswith("None") or field not in schema.get("required", ()):
            empty: object = {"array": [], "object": {}}.get(about.get("type"))
            line += f" = {about.get('default', empty)!r}".replace("'", '"')
        lines.append(line)
    return "\n".join(lines) + "\n"


def typescript_interface(name: str, schema: Schema, base: str | None, fields: Schema) -> str:
    lines = [f"\nexport interface {name} {f'extends {base} ' if base else ''}{{"]
    for field, about in fields.items():
        if description := about.get("description"):
            lines.append(f"  /** {description.replace('*/', '* /')} */")
        always = field in schema.get("required", ()) or field == "type"
        lines.append(f"  {field}{'' if always else '?'}: {typescript_type(about)};")
    return "\n".join([*lines, "}\n"])


def references(node: Any) -> list[str]:
    if isinstance(node, dict):
        return [python_type(node)] if "$ref" in node else references(list(node.values()))
    return [name for each in node for name in references(each)] if isinstance(node, list) else []


def definitions(schemas: Schema, roots: list[str]) -> list[tuple[str, Schema, str | None, Schema]]:
    """Each type that the roots need, after those it uses, with its base and its own fields."""
    uses: dict[str, list[str]] = {}
    wanted = list(roots)
    for name in wanted:
        uses[name] = references(schemas[name])
        wanted += [used for used in uses[name] if used not in wanted]
    fields = {
        name: {(f, python_type(about)) for f, about in schemas[name]["properties"].items()}
        for name in uses
    }
    bases = {}
    for name in uses:
        parts = [b for b in uses if len(fields[b]) >= MIN_INHERITED and fields[b] < fields[name]]
        if parts:
            bases[name] = max(parts, key=lambda base: len(fields[base]))
            uses[name].append(bases[name])
    found = []
    for name in TopologicalSorter(uses).static_order():
        base = bases.get(name)
        inherited = schemas[base]["properties"] if base else ()
        own = {f: about for f, about in schemas[name]["properties"].items() if f not in inherited}
        found.append((name, schemas[name], base, own))
    return found


def files() -> dict[Path, str]:
    schemas: Schema = {}
    for document in "openapi", "asyncapi":
        text = (ROOT / f"openapi/{document}.json").read_text(encoding="utf-8")
        schemas |= json.loads(text)["components"]["schemas"]
    classes = [python_class(*each) for each in definitions(schemas, RESULTS)]
    interfaces = [typescript_interface(*each) for each in definitions(schemas, RESULTS + MESSAGES)]
    return {
        ROOT / "rope_client/models.py": PYTHON_HEAD + "".join(classes),
        ROOT / "js/models.d.mts": f"// {NOTICE}\n" + "".join(interfaces),
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8")
