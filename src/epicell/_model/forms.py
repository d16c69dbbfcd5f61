"""What the schema is built of: kinds of value, their short forms, and maps with known keys."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import PydanticCustomError

from epicell._errors import suggest


def problem(message: str, key: str = "") -> PydanticCustomError:
    return PydanticCustomError("epicell", "{message}", {"message": message, "key": key})


def as_name(value: Any) -> str:
    if isinstance(value, str | int | float | dt.date) and str(value).strip():
        return str(value).lower() if isinstance(value, bool) else str(value)
    raise problem("needs a name or a text here.")


def _formula(value: Any) -> str:
    if isinstance(value, float) and not math.isfinite(value):
        raise problem(f"is {value}. Give a finite number.")
    if isinstance(value, str | int | float | dt.date) and str(value).strip():
        return str(value)
    raise problem("needs a number or an expression here.")


def long_form(key: str, *others: str) -> Callable[[Any], Any]:
    """Let a bare value stand for the map {key: value}."""

    def widen(value: Any) -> Any:
        is_long = isinstance(value, dict) and (not others or {key, *others} & set(value))
        return value if is_long else {key: value}

    return widen


def listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def keyed(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    names = [as_name(item) for item in value]
    if twice := next((name for name, times in Counter(names).items() if times > 1), None):
        raise problem(f"lists '{twice}' twice. Keep only one.")
    return dict.fromkeys(names)


_SCALAR = WithJsonSchema({"type": ["string", "number", "boolean"]})
Name = Annotated[str, PlainValidator(as_name), _SCALAR]
Formula = Annotated[str, PlainValidator(_formula), _SCALAR]
Source = Annotated[Any, WithJsonSchema({"type": "string", "description": "A file's name."})]
Names = Annotated[list[Name], BeforeValidator(listed, json_schema_input_type=list[Name] | Name)]
Column = Annotated[int, Field(strict=True)] | str
Size = Annotated[int, Field(gt=0)]


def optional(description: str, default: Any = None, **options: Any) -> Any:
    """Describe a key that may be left out."""
    return Field(default, description=description, **options)


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    _choice: ClassVar[tuple[str, ...]] = ()
    _must_choose: ClassVar[bool] = True
    _may_be_blank: ClassVar[bool] = False

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key, value in data.items():
            if key not in known:
                spaced = "Put a space after the colon." if ":" in key else suggest(key, known)
                raise problem(f"is not a key here. {spaced}", key)
            if value is None and not cls._takes_blank(key):
                raise problem("has no value. Give it one, or remove the key.", key)
        given = [key for key in data if key in cls._choice]
        if len(given) > 1:
            raise problem(f"cannot go with '{given[0]}'. Keep only one of them.", given[1])
        if cls._choice and cls._must_choose and not given:
            raise problem(f"needs one of: {', '.join(cls._choice)}.")
        return {key: value for key, value in data.items() if value is not None}

    @classmethod
    def _takes_blank(cls, key: str) -> bool:
        default = cls.model_fields[key].default if key in cls.model_fields else None
        return (
            default._may_be_blank
            if isinstance(default, Strict)
            else isinstance(default, dict | list)
        )

    @property
    def kind(self) -> str:
        """Which of the keys that exclude each other was given."""
        return next((key for key in self._choice if key in self.model_fields_set), "")

    def _only_with(self, kinds: dict[str, tuple[str, ...]]) -> Self:
        for key, allowed in kinds.items():
            if key in self.model_fields_set and self.kind not in allowed:
                raise problem(f"only goes with {' or '.join(allowed)}. Remove it.", key)
        return self


def short_form(long: Any, short: Any, key: str, *others: str) -> BeforeValidator:
    return BeforeValidator(long_form(key, *others), json_schema_input_type=long | short)
