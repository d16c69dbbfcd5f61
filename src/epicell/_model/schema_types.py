"""The building blocks of the schema: kinds of value, their short forms, and maps of known keys."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Self

import pydantic
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, WithJsonSchema
from pydantic_core import PydanticCustomError

from epicell._messages import Message, alternatives, suggest
from epicell._model.yaml_1_1 import Respelled


def schema_error(code: str, /, *, key: str = "", **arguments: object) -> PydanticCustomError:
    """Return an error for pydantic to locate. `key` is the map's key at fault, if there is one."""
    return PydanticCustomError("epicell", code, {"code": code, "key": key, "arguments": arguments})


def as_name(value: Any) -> str:
    """Return a scalar as text. YAML may have read a name such as 1 or true as something else."""
    if isinstance(value, Respelled):
        return value.typed
    if isinstance(value, str | int | float | dt.date) and str(value).strip():
        return str(value).lower() if isinstance(value, bool) else str(value)
    raise schema_error("model.name-needed")


def _formula(value: Any) -> str:
    """Return a number or an expression as text, which is parsed later."""
    if isinstance(value, float) and not math.isfinite(value):
        raise schema_error("model.not-finite", value=value)
    if isinstance(value, str | int | float | dt.date) and str(value).strip():
        return str(value)
    raise schema_error("model.formula-needed")


def long_form(key: str, *others: str) -> Callable[[Any], Any]:
    """Let a bare value stand for {key: value}. So may a map with none of the keys `others`."""

    def widen(value: Any) -> Any:
        is_long = isinstance(value, dict) and (not others or {key, *others} & set(value))
        return value if is_long else {key: value}

    return widen


def list_of(accepted: Any) -> BeforeValidator:
    """Let one value stand for a list of it. The JSON Schema declares the `accepted` types."""
    return BeforeValidator(
        lambda value: value if isinstance(value, list) else [value], json_schema_input_type=accepted
    )


def as_map(value: Any) -> Any:
    """Let a list of names stand for a map of them, with no values."""
    if not isinstance(value, list):
        return value
    names = [as_name(item) for item in value]
    if repeated := next((name for name, count in Counter(names).items() if count > 1), None):
        raise schema_error("model.listed-twice", name=repeated)
    return dict.fromkeys(names)


_SCALAR = WithJsonSchema({"type": ["string", "number", "boolean"]})
Name = Annotated[str, PlainValidator(as_name), _SCALAR]
Formula = Annotated[str, PlainValidator(_formula), _SCALAR]
Source = Annotated[Any, WithJsonSchema({"type": "string", "description": "A file's name."})]
Names = Annotated[list[Name], list_of(list[Name] | Name)]
Column = Annotated[int, Field(strict=True)] | str
Size = Annotated[int, Field(gt=0)]


def optional(description: str, default: Any = None, **options: Any) -> Any:
    """Describe a key that may be left out."""
    return Field(default, description=description, **options)


class StrictModel(BaseModel):
    """A map that refuses unknown keys, blank values, and more than one of `_exclusive_keys`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
    _exclusive_keys: ClassVar[tuple[str, ...]] = ()
    _compatible_keys: ClassVar[frozenset[str]] = frozenset()
    """Those of the exclusive keys that may be given with each other."""
    _needs_exclusive_key: ClassVar[bool] = True
    _may_be_blank: ClassVar[bool] = False

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        """Check the keys, and drop the blank sections."""
        if not isinstance(data, dict):
            return data
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key, value in data.items():
            if key not in known:
                hint = Message("model.space-after-colon") if ":" in key else suggest(key, known)
                raise schema_error("model.unknown-key", hint=hint, key=key)
            if value is None and not cls._takes_blank(key):
                raise schema_error("model.blank-key", key=key)
        given = [key for key in data if key in cls._exclusive_keys]
        if len(given) > 1 and not cls._compatible_keys.issuperset(given):
            clash = next(key for key in given[1:] if not cls._compatible_keys >= {given[0], key})
            raise schema_error("model.exclusive-keys", other=given[0], key=clash)
        if cls._exclusive_keys and cls._needs_exclusive_key and not given:
            raise schema_error("model.needs-one-of", names=", ".join(cls._exclusive_keys))
        return {key: value for key, value in data.items() if value is not None}

    @classmethod
    def _takes_blank(cls, key: str) -> bool:
        """Tell whether a key may be left with no value, as an empty section may."""
        default = cls.model_fields[key].default if key in cls.model_fields else None
        if isinstance(default, StrictModel):
            return default._may_be_blank
        return isinstance(default, dict | list)

    @property
    def kind(self) -> str:
        """Which of the keys that exclude each other was given."""
        return next((key for key in self._exclusive_keys if key in self.model_fields_set), "")

    def _only_with(self, kinds: dict[str, tuple[str, ...]]) -> Self:
        """Refuse a key that is given without one of the kinds that it goes with."""
        for key, allowed in kinds.items():
            if key in self.model_fields_set and self.kind not in allowed:
                raise schema_error("model.only-goes-with", kinds=alternatives(allowed), key=key)
        return self


def short_form(long: Any, short: Any, key: str, *others: str) -> BeforeValidator:
    """Return the validator of `long_form`, with both forms declared for the JSON Schema."""
    return BeforeValidator(long_form(key, *others), json_schema_input_type=long | short)
