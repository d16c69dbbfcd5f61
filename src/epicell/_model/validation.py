"""Check a document against the schema, and say what is wrong in the user's terms."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from epicell._errors import InputError, suggest
from epicell._model.document import Document, Keys
from epicell._model.schema import FORMAT, Parameter, Parameters, Spec

_T = TypeVar("_T")
_SPEC = TypeAdapter(Spec)
_PARAMETERS: TypeAdapter[dict[str, Parameter]] = TypeAdapter(Parameters)
_NEEDS = {
    "model": "keys and values, as in {key: value}",
    "dict": "keys and values, as in {key: value}",
    "list": "a list, as in [a, b]",
    "tuple": "a list of two, as in [a, b]",
    "int": "a whole number",
    "bool": "true or false",
    "string": "a name",
    "finite": "a finite number",
}


def validate(document: Document) -> Spec:
    """Return the document's keys as typed objects."""
    version = document.data.get("format") if isinstance(document.data, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise document.error(
            ("format",),
            f"this file has format {version}, and this epicell reads up to {FORMAT}. "
            "Upgrade epicell.",
        )
    return _checked(_SPEC, document.data, document, ())


def validate_parameters(values: Mapping[str, Any], document: Document) -> dict[str, Parameter]:
    """Check parameters that were given outside the file."""
    return _checked(_PARAMETERS, dict(values), document, ("--set",))


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema of the model file."""
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **Spec.model_json_schema()}


def _checked(adapter: TypeAdapter[_T], data: Any, document: Document, prefix: Keys) -> _T:
    try:
        return adapter.validate_python(data)
    except ValidationError as error:
        raise _explain(error.errors()[0], data, document, prefix) from None


def _explain(problem: ErrorDetails, data: Any, document: Document, prefix: Keys) -> InputError:
    context, kind = problem.get("ctx", {}), problem["type"]
    keys = _written((*problem["loc"], context.get("key", "")), data)
    name = next((f"'{key}'" for key in reversed(keys) if isinstance(key, str)), "the model")
    if keys and isinstance(keys[-1], int):
        name = f"item {keys[-1] + 1} of {name}"
    given = problem["input"]
    if kind == "epicell":
        message = context["message"]
    elif kind == "missing" and isinstance(problem["loc"][-1], str):
        message = f"has no '{problem['loc'][-1]}'. Add it."
    elif kind == "literal_error":
        choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        message = f"cannot be '{given}'. {suggest(str(given), map(str.lower, choices))}"
    elif kind in ("too_short", "too_long", "missing"):
        limit = "at most" if kind == "too_long" else "at least"
        size = context.get("max_length", context.get("min_length", 2))
        message = f"takes {limit} {size} item{'s' * (size != 1)}. Correct the list."
    elif kind.startswith("greater_than"):
        message = f"is {given}. Make it {context.get('ge', 1)} or more."
    else:
        shown = f", not '{given}'" if isinstance(given, str | int | float) else ""
        message = f"needs {_NEEDS.get(kind.split('_')[0], 'another value')}{shown[:80]}."
    return document.error((*prefix, *keys), f"{name} {message}")


def _written(location: Keys, data: Any) -> Keys:
    """Keep the keys that the user wrote, without those of long forms and of unions."""
    keys: list[str | int] = []
    for key in location:
        in_list = isinstance(data, list) and isinstance(key, int) and key < len(data)
        if in_list or (isinstance(data, dict) and key in data):
            keys.append(key)
            data = data[key]
    return tuple(keys)
