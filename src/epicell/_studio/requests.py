"""What the page may ask."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from epicell._studio.limits import MOST_RUNS, MOST_TEXT

Language = Literal["en", "es"]
Text = Annotated[str, Field(max_length=MOST_TEXT)]
Short = Annotated[str, Field(max_length=1000)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Edit(_Strict):
    """A position one past a list's end adds to it."""

    keys: list[Short | Annotated[int, Field(ge=0)]] = Field(min_length=1, max_length=20)
    value: Any = None
    remove: bool = False


class Edits(_Strict):
    text: Text
    edits: list[Edit] = Field(default=[], max_length=100)


class Opening(_Strict):
    place: Short
    lang: Language = "en"


class Task(_Strict):
    """`place` is where the model's text counts as lying, and `data` is a file of cases."""

    lang: Language = "en"
    place: Short = ""
    text: Text = ""
    macros: dict[Short, float] = {}
    until: Annotated[int, Field(ge=0)] | None = None
    runs: int = Field(default=1, ge=1, le=MOST_RUNS)
    seed: int = Field(default=1, ge=0)
    engine: Literal["automaton", "ode"] | None = None
    equations: bool = False
    spot: int = Field(default=0, ge=0)
    data: Short = ""
    reading: dict[Short, Any] = {}
    observe: dict[Short, Short] = {}
    estimate: dict[Short, tuple[float, float]] = {}
    reporting: tuple[float, float] | float = 1
    effort: Annotated[int, Field(ge=500, le=10**6)] | None = None
    horizon: int = 4
    keep: bool = False
    result: Short = ""
    posterior: Short = ""


class Order(BaseModel):
    """A task with its places found, as a worker gets it. `kept` is the folder of its result."""

    name: str
    task: Task
    model: Path | None
    within: Path | None
    data: Path | None
    kept: Path | None
    posterior: Path | None
