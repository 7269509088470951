"""Whatever the package has to say of a robot is a finding: a value that also reads as a sentence.

Each kind is declared once, beside the code that finds it. The diagnostics, `init`, `summary.json`,
the report and docs/warnings.md are all made from those declarations.
"""

from collections.abc import Iterable, Mapping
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
        return Finding(self, sensor, figures)


KINDS: dict[str, Kind] = {}


def declare(code: str, text: str, cure: str = "", severity: str = WARNING, **more: Any) -> Kind:
    """A kind that docs/warnings.md will list."""
    kind = Kind(code, text, cure, severity, **more)
    if KINDS.setdefault(code, kind) != kind:
        raise ValueError(f"two kinds of finding have the code {code!r}")
    return kind


class Finding(str):
    """It is a `str`, since notices and the reasons for skipping a value are sentences to users."""

    kind: Kind
    source: str
    figures: Mapping[str, Any]
    lead: str  # a name with which the sentence begins

    def __new__(
        cls, kind: Kind, source: str, figures: Mapping[str, Any], lead: str = ""
    ) -> "Finding":
        form = f"{kind.text}; {kind.cure}" if kind.says_cure else kind.text
        sentence = form.format(sensor=source, **figures)
        made = super().__new__(cls, f"{lead}: {sentence}" if lead else sentence)
        made.kind, made.source, made.figures, made.lead = kind, source, figures, lead
        return made

    def __reduce__(self) -> tuple[Any, ...]:
        return Finding, (self.kind, self.source, self.figures, self.lead)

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

    def about(self, name: str) -> "Finding":
        """The same, with a sentence that begins with a name, such as a channel's."""
        return Finding(self.kind, self.source, self.figures, name)

    def signed(self) -> "Finding":
        """As a line for a log, which begins with the source."""
        return self.about(self.source)


class Said(str):
    """A status's message, which keeps the findings that it was made of."""

    findings: tuple[Finding, ...]

    def __new__(cls, findings: Iterable[Finding], otherwise: str = "ok") -> "Said":
        kept = tuple(findings)
        made = super().__new__(cls, "; ".join(kept) or otherwise)
        made.findings = kept
        return made

    def __reduce__(self) -> tuple[Any, ...]:
        return Said, (self.findings, str(self))


UNUSABLE = declare(
    "unusable", "{reason}", "check what its driver publishes, and its `type`", subject="reason"
)
WAITING = declare("waiting", "starting: {reason}", severity=INFO)
FAULTY = declare("faulty", "{reason}", "if it lasts, check the sensor", subject="reason")


def is_of(sentence: str, *kinds: Kind) -> bool:
    return isinstance(sentence, Finding) and sentence.kind in kinds


def finding_of(sentence: str, source: str, otherwise: Kind = UNUSABLE) -> Finding:
    """With its source. A reason that has no kind of its own is of the kind `otherwise`."""
    if not isinstance(sentence, Finding):
        return otherwise(source, reason=sentence)
    return Finding(sentence.kind, sentence.source or source, sentence.figures)
