"""The keys of a model file. The published JSON Schema is generated from these classes."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self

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

FORMAT = 1
MOST_STATES = 250


def _problem(message: str, key: str = "") -> PydanticCustomError:
    return PydanticCustomError("epicell", "{message}", {"message": message, "key": key})


def _name(value: Any) -> str:
    if isinstance(value, str | int | float | dt.date) and str(value).strip():
        return str(value).lower() if isinstance(value, bool) else str(value)
    raise _problem("needs a name or a text here.")


def _formula(value: Any) -> str:
    if isinstance(value, float) and not math.isfinite(value):
        raise _problem(f"is {value}. Give a finite number.")
    if isinstance(value, str | int | float | dt.date) and str(value).strip():
        return str(value)
    raise _problem("needs a number or an expression here.")


def _long_form(key: str, *others: str) -> Callable[[Any], Any]:
    """Let a bare value stand for the map {key: value}."""

    def widen(value: Any) -> Any:
        is_long = isinstance(value, dict) and (not others or {key, *others} & set(value))
        return value if is_long else {key: value}

    return widen


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _keyed(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    names = [_name(item) for item in value]
    if twice := next((name for name, times in Counter(names).items() if times > 1), None):
        raise _problem(f"lists '{twice}' twice. Keep only one.")
    return dict.fromkeys(names)


_SCALAR = WithJsonSchema({"type": ["string", "number", "boolean"]})
Name = Annotated[str, PlainValidator(_name), _SCALAR]
Formula = Annotated[str, PlainValidator(_formula), _SCALAR]
Source = Annotated[Any, WithJsonSchema({"type": "string", "description": "A file's name."})]
Names = Annotated[list[Name], BeforeValidator(_listed, json_schema_input_type=list[Name] | Name)]
Column = Annotated[int, Field(strict=True)] | str
Size = Annotated[int, Field(gt=0)]
Border = Literal["closed", "absorbing", "periodic", "reflecting"]


def _key(description: str, default: Any = None, **options: Any) -> Any:
    """Describe a key that may be left out."""
    return Field(default, description=description, **options)


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    _choice: ClassVar[tuple[str, ...]] = ()
    _must_choose: ClassVar[bool] = True

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key, value in data.items():
            if key not in known:
                spaced = "Put a space after the colon." if ":" in key else suggest(key, known)
                raise _problem(f"is not a key here. {spaced}", key)
            if value is None and not isinstance(cls._default(key), dict | list | Paint):
                raise _problem("has no value. Give it one, or remove the key.", key)
        given = [key for key in data if key in cls._choice]
        if len(given) > 1:
            raise _problem(f"cannot go with '{given[0]}'. Keep only one of them.", given[1])
        if cls._choice and cls._must_choose and not given:
            raise _problem(f"needs one of: {', '.join(cls._choice)}.")
        return {key: value for key, value in data.items() if value is not None}

    @classmethod
    def _default(cls, key: str) -> Any:
        return cls.model_fields[key].default if key in cls.model_fields else None

    @property
    def kind(self) -> str:
        """Which of the keys that exclude each other was given."""
        return next((key for key in self._choice if key in self.model_fields_set), "")

    def _only_with(self, kinds: dict[str, tuple[str, ...]]) -> Self:
        for key, allowed in kinds.items():
            if key in self.model_fields_set and self.kind not in allowed:
                raise _problem(f"only goes with {' or '.join(allowed)}. Remove it.", key)
        return self


class State(_Strict):
    label: Name | None = _key("What reports call the state.")
    colour: Name | None = _key("A colour's name, or a code such as '#0072b2'.")


class Parameter(_Strict):
    _choice = ("value", "by")
    value: Formula | None = _key("A number or an expression.")
    by: Names | None = _key("What the table is looked up by: attributes, source.NAME or t.")
    values: dict[str, Any] = _key("By lower bound or by category, nested for each key.", default={})


class CellTable(_Strict):
    file: Source
    names: list[Name] | None = _key("The columns' names, for a file with no header.")


class Attribute(_Strict):
    _choice = ("value", "file", "shares")
    value: Formula | None = _key("An expression, which may draw.")
    file: Source = _key("A matrix or an image of the grid's size.")
    shares: Annotated[Any, WithJsonSchema({"type": ["object", "string"]})] = _key(
        "The share of each value, or a census table."
    )
    columns: tuple[Column, Column] | None = _key("The census table's labels and counts.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        return self._only_with({"columns": ("shares",)})


def _attribute(value: Any) -> Any:
    return {"file": value} if hasattr(value, "shape") else _long_form("value")(value)


def _not_fraction(value: Any) -> Any:
    if isinstance(value, float):
        raise _problem("names a column, and only goes with network. Scale the rule instead.")
    return value


def _short(long: Any, short: Any, key: str, *others: str) -> BeforeValidator:
    return BeforeValidator(_long_form(key, *others), json_schema_input_type=long | short)


Parameters = dict[str, Annotated[Parameter, _short(Parameter, Formula, "value")]]


class Cells(_Strict):
    _choice = ("grid", "count", "table", "population")
    _must_choose = False
    grid: Annotated[
        list[Size] | None, BeforeValidator(_listed, json_schema_input_type=list[Size] | Size)
    ] = _key("One to three sizes: rows, columns, levels.", min_length=1, max_length=3)
    count: Size | None = _key("That many cells, with no position.")
    table: Annotated[CellTable | None, _short(CellTable, str, "file", "names")] = _key(
        "A table with one cell in each row."
    )
    population: Source = _key("A GeoTIFF or a matrix of people per pixel.")
    attributes: dict[
        str,
        Annotated[
            Attribute, BeforeValidator(_attribute, json_schema_input_type=Attribute | Formula)
        ],
    ] = _key("Values that each cell has.", default={})
    where: Formula | None = _key("Cells where this is false do not exist.")


class Distance(_Strict):
    within: Formula | None = _key("The largest distance of a contact.")
    weight: Formula | None = _key("A contact's weight, from its distance d.")


class Random(_Strict):
    mean: Formula = Field(description="The mean number of neighbours.")
    seed: Annotated[int, Field(ge=0)] = 0


class Contact(_Strict):
    _choice = (
        *("moore", "von_neumann", "offsets", "distance"),
        *("network", "random", "groups", "everyone"),
    )
    moore: Formula | None = _key("The radius of a square neighbourhood.")
    von_neumann: Formula | None = _key("The radius of a diamond neighbourhood.")
    offsets: (
        list[Annotated[list[int], BeforeValidator(_listed, json_schema_input_type=list[int] | int)]]
        | None
    ) = _key("Where the neighbours are, seen from the cell.", min_length=1)
    border: Border = _key("What lies past the grid's edge.", default="closed")
    reach: Literal["target", "source"] = _key("Whose radius counts.", default="target")
    distance: Distance | None = _key("Contacts by the distance between cells.")
    network: Source = _key("An edge list.")
    columns: tuple[Column, Column] | None = _key("The two ends, by name or position from 1.")
    weight: Annotated[Column | None, BeforeValidator(_not_fraction)] = _key(
        "The column to sum for each pair, or 'rows' to count them."
    )
    directed: bool | None = _key("Whether only the first cell infects the second.")
    header: bool | None = _key("Whether the first row names the columns.")
    time: Column | None = _key("Reserved for contacts that change.")
    random: Random | None = _key("A random graph.")
    seed: Annotated[int, Field(ge=0)] | None = _key("The random graph's seed.")
    groups: Name | None = _key("The attribute whose value the members share.")
    everyone: Literal[True] | None = _key("Everyone meets everyone.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.time is not None:
            raise _problem("is reserved for contacts that change. Remove it.", "time")
        radii = ("moore", "von_neumann")
        return self._only_with(
            {"border": (*radii, "offsets"), "reach": radii, "seed": ("random",)}
            | dict.fromkeys(("columns", "weight", "directed", "header"), ("network",))
        )


CellName = list[int] | Name


class Degrees(_Strict):
    _choice = ("layers", "hops", "table", "open_sets")
    layers: Names | None = _key("One layer for each degree, closest first.", min_length=1)
    hops: Name | None = _key("The layer along which steps are counted.")
    table: Source = _key("A table with the columns cell, other and degree.")
    open_sets: list[list[CellName]] | None = _key("The open sets of a finite topology.")


class Impact(_Strict):
    degrees: Annotated[Degrees, _short(Degrees, list[Name], "layers")]
    rates: list[Formula] = Field(description="The weight of each degree, from 0.", min_length=1)


class Rule(_Strict):
    _choice = ("probability", "rate", "after")
    _must_choose = False
    origins: Names = Field(alias="from", description="The state or states that it acts on.")
    to: Annotated[
        dict[str, Formula],
        BeforeValidator(
            lambda to: to if isinstance(to, dict) else {_name(to): 1},
            json_schema_input_type=dict[str, Formula] | Name,
        ),
    ] = Field(description="The new state, or the share that goes to each.", min_length=1)
    when: Formula | None = _key("A condition that must hold.")
    probability: Formula | None = _key("The chance in one step.")
    rate: Formula | None = _key("The rate per unit of time.")
    after: Formula | None = _key("The time spent in the state, which may be drawn.")
    set: dict[str, Formula] = _key("Attributes to change when it fires.", default={})


class Update(_Strict):
    when: Formula | None = _key("A condition that must hold.")
    set: dict[str, Formula] = Field(description="Attributes to change.")


class Selection(_Strict):
    _choice = ("count", "share")
    _must_choose = False
    where: Formula | None = _key("The cells to choose from.")
    count: Formula | None = _key("How many to choose.")
    share: Formula | None = _key("What share of them to choose, such as 10%.")


class Placement(Selection):
    cells: Annotated[
        list[CellName] | None, BeforeValidator(_listed, json_schema_input_type=list[CellName])
    ] = _key("Ids, or positions such as [3, 4].")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.model_fields_set:
            raise _problem("needs one of: count, share, where, cells.")
        if self.cells is not None and len(self.model_fields_set) > 1:
            raise _problem("names the cells itself. Remove the keys beside it.", "cells")
        return self


class Move(Selection):
    origins: Names = Field(alias="from", description="The state or states to take cells from.")
    to: Name


class Intervention(_Strict):
    at: Formula | None = _key("The time or date at which it starts.")
    when: Formula | None = _key("It starts when this becomes true.")
    every: Formula | None = _key("It starts again after each period of this length.")
    until: Formula | None = _key("The condition, time or date at which it ends.")
    lasts: Formula | None = _key("How long it stays in force after each start.")
    set: Parameters = _key("Parameters while it is in force.", default={})
    move: Annotated[
        list[Move], BeforeValidator(_listed, json_schema_input_type=list[Move] | Move)
    ] = _key("Cells that change state at each start.", default=[])


class Scenario(_Strict):
    parameters: Parameters = _key("Parameters that differ from the model's.", default={})
    interventions: dict[str, Intervention] = _key("Added to the model's own.", default={})


class Paint(_Strict):
    walls: Name | None = _key("Patches of the grid that hold no cell, such as '0-99,50 7,3-5'.")
    states: dict[str, Name] = _key("The patches that start in each state.", default={})


def _placement(value: Any) -> Any:
    if isinstance(value, dict):
        return value
    if isinstance(value, list):
        raise _problem("is a list. To name cells, write {cells: [...]}.")
    return {"share" if str(value).rstrip().endswith("%") else "count": value}


def _initial(value: Any) -> Any:
    """Set the file aside, since it is not a state. The space reads it from the document."""
    return {k: v for k, v in value.items() if k != "file"} if isinstance(value, dict) else value


class Spec(_Strict):
    """An epicell model."""

    model_config = ConfigDict(title="epicell model")
    format: Literal[1] = _key("The version of the model format.", default=FORMAT)
    name: Name | None = _key("The report's title.")
    description: Name | None = _key("A few words on the model, for the report.")
    until: Formula = Field(description="The time or date at which the run ends.")
    step: Formula = _key("The length of a step.", default="1")
    unit: Name = _key("The name of the unit of time.", default="day")
    start: Name | None = _key("The date of time 0, as 2024-03-31.")
    decimal: Literal[".", ","] | None = _key("The decimal mark of tables that do not show it.")
    states: Annotated[
        dict[str, Annotated[State, BeforeValidator(lambda state: state or {})]],
        BeforeValidator(_keyed, json_schema_input_type=dict[str, State | None] | list[Name]),
    ] = Field(description="Cells start in the first.", min_length=1, max_length=MOST_STATES)
    infected: Names = _key("The states that carry the disease.", default=[])
    infectious: Names | None = _key("The states that pass it on.")
    parameters: Parameters = _key("Numbers, expressions and tables.", default={})
    cells: Cells = _key("Who is simulated. By default, the ids in the networks.", default=Cells())
    contacts: dict[str, Contact] = _key("Named layers of neighbours.", default={})
    impact: Impact | None = _key("Degrees of closeness, and their weights.")
    rules: list[Rule] = _key("How cells change state.", default=[])
    updates: list[Update] = _key("How attributes change in each step.", default=[])
    initial: Annotated[
        dict[
            str,
            Annotated[
                Placement, BeforeValidator(_placement, json_schema_input_type=Placement | Formula)
            ],
        ],
        BeforeValidator(_initial),
    ] = _key("Who starts in each state, or the 'file' that says so.", default={})
    paint: Paint = _key("Walls and first states, drawn on a grid.", default=Paint())
    interventions: dict[str, Intervention] = _key("What is done, and when.", default={})
    scenarios: dict[str, Scenario] = _key("Variants of the model to compare.", default={})
