"""Whatever the package has to say of a robot is a finding: a value, whose `str` is a sentence.

Each kind is declared once, beside the code that finds it. The diagnostics, `init`, `summary.json`,
the report and docs/warnings.md are all made from those declarations.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

INFO, WARNING, ERROR = "info", "warning", "error"


class Kind(NamedTuple):
    """Its texts are format strings of a finding's figures, and of `sensor`."""

    code: str
    text: str
    cure: str = ""  # empty if nothing is wrong
    severity: str = WARNING
    says_cure: bool = False  # whether even a line of the diagnostics holds the cure
    with_anchors: str = ""  # the cure instead, where there are anchors
    subject: str = ""  # the figure that tells one trouble of this kind from another

    def __call__(self, sensor: str = "", /, **figures: Any) -> "Finding":
        form = f"{self.text}; {self.cure}" if self.says_cure else self.text
        return Finding(self, sensor, figures, form.format(sensor=sensor, **figures))


KINDS: dict[str, Kind] = {}


def declare(code: str, text: str, cure: str = "", severity: str = WARNING, **more: Any) -> Kind:
    """A kind that docs/warnings.md will list."""
    kind = Kind(code, text, cure, severity, **more)
    if KINDS.setdefault(code, kind) != kind:
        raise ValueError(f"two kinds of finding have the code {code!r}")
    return kind


@dataclass(frozen=True)
class Finding:
    """Made by calling its kind. Figures that round to the same sentence make the same finding."""

    kind: Kind
    source: str
    figures: Mapping[str, Any] = field(compare=False)
    sentence: str

    def __str__(self) -> str:
        return self.sentence

    @property
    def key(self) -> tuple[str, str, Any]:
        """The same for as long as a trouble lasts, however its figures change."""
        return self.source, self.kind.code, self.figures.get(self.kind.subject)

    @property
    def text(self) -> str:
        """What was found, without the source and the cure."""
        return self.kind.text.format(sensor=self.source, **self.figures)

    def cure(self, has_anchors: bool = False) -> str:
        form = (has_anchors and self.kind.with_anchors) or self.kind.cure
        return form.format(sensor=self.source, **self.figures)

    def attributed_to(self, source: str) -> "Finding":
        """The same with a source, if its finder did not know one."""
        return self if self.source else self.kind(source, **self.figures)

    def about(self, name: str) -> "Finding":
        """The same, with a sentence that begins with a name, such as a channel's."""
        return replace(self, sentence=f"{name}: {self}")

    def signed(self) -> "Finding":
        """As a line for a log, which begins with the source."""
        return self.about(self.source)


UNUSABLE = declare(
    "unusable", "{reason}", "check what its driver publishes, and its `type`", subject="reason"
)
WAITING = declare("waiting", "starting: {reason}", severity=INFO)
FAULTY = declare("faulty", "{reason}", "if it lasts, check the sensor", subject="reason")
