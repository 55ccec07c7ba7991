"""Describe an interface as a flat table of fields, and list what would break its users.

An interface is `{"takes": fields, "gives": fields}`: what a caller may send, and what comes back.
A field's key is its path, such as `site > limit_amps`. `[]` stands for a list's items, and `*` for
a map's values.
"""

import math

STEP = " > "
_LOWER = ("minimum", "exclusiveMinimum", "minLength", "minItems")
_UPPER = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")
_JSON_TYPES = {
    dict: "object",
    list: "array",
    str: "string",
    bool: "boolean",
    int: "number",
    float: "number",
    type(None): "null",
}


def fields_of_schema(schema, root, path):
    """The fields of a JSON Schema. `root` is the document that its references point into."""
    field, below, types = {}, {}, set()
    for branch in _branches(schema, root):
        kind = branch.get("type", "any")
        types.update(kind if isinstance(kind, list) else [kind])
        field |= {key: branch[key] for key in (*_LOWER, *_UPPER, "pattern") if key in branch}
        if choices := [branch["const"]] if "const" in branch else branch.get("enum"):
            field["choices"] = [*field.get("choices", ()), *choices]
        children = dict(branch.get("properties", {}))
        for name, key in (("[]", "items"), ("*", "additionalProperties")):
            if isinstance(branch.get(key), dict):
                children[name] = branch[key]
        for name, child in children.items():
            below |= fields_of_schema(child, root, path + STEP + name)
            if name in branch.get("required", ()):
                below[path + STEP + name]["required"] = True
    # The defaults of a whole section are listed with its own fields.
    if "default" in schema and not isinstance(schema["default"], dict):
        field["default"] = schema["default"]
    return {path: {"types": sorted(types), **field}, **below}


def _branches(schema, root):
    if "$ref" in schema:
        target = root
        for part in schema["$ref"].split("/")[1:]:
            target = target[part]
        return _branches(target, root)
    options = schema.get("anyOf") or schema.get("oneOf")
    if not options:
        return [schema]
    return [schema | branch for option in options for branch in _branches(option, root)]


def fields_of_example(value, path):
    """The fields of one JSON value. A null tells nothing about a field's type."""
    fields = {path: {} if value is None else {"types": [_JSON_TYPES[type(value)]]}}
    if isinstance(value, dict):
        for name, item in value.items():
            fields |= fields_of_example(item, path + STEP + name)
    elif isinstance(value, list):
        for item in value:
            for key, field in fields_of_example(item, path + STEP + "[]").items():
                fields[key] = fields.get(key) or field
    return fields


def breaks(old, new):
    """A sentence for each difference that could break a program written against `old`."""
    found = []
    for side, compare in (("takes", _input_changes), ("gives", _output_changes)):
        before, after = old.get(side, {}), new.get(side, {})
        for path, field in before.items():
            changes = compare(field, after[path]) if path in after else ["is gone"]
            found += [f"{path} {change}" for change in changes]
    known = old.get("takes", {})
    for path, field in new.get("takes", {}).items():
        if field.get("required") and path not in known and path.rpartition(STEP)[0] in known:
            found.append(f"{path} is new and required")
    return found


def _input_changes(old, new):
    if new.get("required") and not old.get("required"):
        yield "is now required"
    if lost := _outside(old.get("types", ()), new.get("types", ["any"])):
        yield f"no longer takes {lost}"
    if "choices" in new and not ("choices" in old and set(old["choices"]) <= set(new["choices"])):
        yield f"takes only {new['choices']}"
    for key in _LOWER:
        if new.get(key, -math.inf) > old.get(key, -math.inf):
            yield f"has a tighter {key}: {new[key]}"
    for key in _UPPER:
        if new.get(key, math.inf) < old.get(key, math.inf):
            yield f"has a tighter {key}: {new[key]}"
    if "pattern" in new and new["pattern"] != old.get("pattern"):
        yield f"must now match {new['pattern']}"
    for key in ("default", "position", "keyword", "flag", "repeats", "variable"):
        if key in old and new.get(key) != old[key]:
            yield f"had the {key} {old[key]!r}, and now has {new.get(key)!r}"


def _output_changes(old, new):
    if old.get("required") and not (new.get("required") or "default" in new):
        yield "may now be absent"
    if gained := _outside(new.get("types", ()), old.get("types", ["any"])):
        yield f"may now be {gained}"
    if "choices" in new and (lost := set(old.get("choices", ())) - set(new["choices"])):
        yield f"is never {sorted(lost)} now"


def _outside(types, allowed):
    allowed = {*allowed, "integer"} if "number" in allowed else set(allowed)
    return [] if "any" in allowed else [name for name in types if name not in allowed]
