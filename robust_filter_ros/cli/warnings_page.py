"""The text of docs/warnings.md, from the declarations of findings. It is no command."""

from importlib import import_module
from string import Formatter

from robust_filter_ros.findings import KINDS, Kind

# Between them, these import every module that declares a kind.
_HOMES = (
    "sensors.landmarks",
    "sensors.magnetometer",
    "localizer",
    "node.troubles",
    "desk.evaluation.request",
    "desk.inspection.migration",
)
_INTRODUCTION = """# From a warning to its cure

<!-- Made by: python -m robust_filter_ros.cli.warnings_page > docs/warnings.md -->

Everything that the package has to say about a robot is a *finding*, and each kind of finding has a
code. The node gives the codes as `findings` in each status on `/diagnostics`. `robust-filter run`
lists them in `summary.json`, and prints the sentences when it ends.

A sensor that is blamed is already being discounted, so you need to act only if the finding lasts
or keeps coming back. A finding of the severity `info` leaves its status OK, a `warning` makes it
WARN, and an `error` makes it ERROR. In the table, … stands for a figure or a name.

| Code | Severity | What it says | What to do |
| --- | --- | --- | --- |
"""


def kinds() -> dict[str, Kind]:
    """Every kind of finding, by its code."""
    for home in _HOMES:
        import_module(f"robust_filter_ros.{home}")
    return dict(sorted(KINDS.items()))


def page() -> str:
    """As Markdown."""
    rows = []
    for code, kind in kinds().items():
        cure = _sentence(kind.cure) if kind.cure else "Nothing is wrong."
        cure = "The message says what to do." if cure == "…." else cure
        cure += f" With anchors: {_blanked(kind.with_anchors)}." if kind.with_anchors else ""
        text = _blanked(kind.text).replace("……", "…")
        text = text if text.strip("… ") else "The message gives the reason."
        rows.append(f"| `{code}` | {kind.severity} | {text} | {cure} |\n")
    return _INTRODUCTION + "".join(rows)


def _blanked(form: str) -> str:
    blanks = {None: "", "sensor": "`<sensor>`"}
    return "".join(text + blanks.get(field, "…") for text, field, _, _ in Formatter().parse(form))


def _sentence(form: str) -> str:
    text = _blanked(form)
    return f"{text[0].upper()}{text[1:]}."


if __name__ == "__main__":
    print(page(), end="")
