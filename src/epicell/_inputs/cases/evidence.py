"""The record of one reading of a table: the reason for each choice, the warnings and the doubts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from epicell._inputs.cases.options import ReadOptions
from epicell._messages import Message, listing, option

Topic = Literal["layout", "time", "weeks", "place", "count", "running-total", "totals", "rows"]
Options = Mapping[str, Any]


@dataclass(frozen=True)
class Doubt:
    """A choice that could plausibly have gone another way.

    Attributes:
        text: The question, and what the content says of it.
        answers: The options that give each reading. The first is the one that was taken.
        has_likelier: Whether that one is clearly likelier. If not, the table is refused.
    """

    topic: Topic
    text: Message
    answers: list[Options]
    has_likelier: bool


@dataclass
class Evidence:
    """What is known of a table as it is read.

    Attributes:
        options: The user's options, over those of the table's publisher.
        publisher: Its name, if its layout was recognised.
        published: The names of the options that came from that layout.
        reasons: Why each choice was made. `cases` shows them, and they are no warnings.
        notes: The warnings.
    """

    options: ReadOptions
    publisher: str | None = None
    published: frozenset[str] = frozenset()
    reasons: list[tuple[Topic, Message]] = field(default_factory=list)
    notes: list[Message] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)

    def because(self, topic: Topic, reason: Message) -> None:
        if (topic, reason) not in self.reasons:
            self.reasons.append((topic, reason))

    def is_from_user(self, name: str) -> bool:
        return self.options.get(name) is not None and name not in self.published

    def obey(self, topic: Topic, name: str) -> None:
        """Record that an option made a choice, and who gave it."""
        if name in self.published:
            self.because(topic, Message("evidence.published", publisher=self.publisher))
        else:
            self.because(topic, Message("evidence.given", option=option(name)))

    def doubt(self, topic: Topic, text: Message, *answers: Options, has_likelier: bool) -> None:
        self.doubts.append(Doubt(topic, text, list(answers), has_likelier))


def quoted(labels: Iterable[str]) -> Message:
    """Name some labels in a message."""
    return listing(f"'{label}'" for label in labels)
