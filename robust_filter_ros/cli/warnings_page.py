"""The text of docs/warnings.md, from the declarations of findings. It is no command."""

from importlib import import_module
from string import Formatter

from robust_filter_ros.findings import ERROR, KINDS, Kind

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
code. The node gives the code in brackets in its log, and as `findings` on `/diagnostics`.
`robust-filter run` lists the codes in `summary.json`. The message says what was seen, and this page
says what to do.

A sensor that is blamed is already being discounted, so you need to act only if the finding lasts
or keeps coming back.
"""
_HEADINGS = {
    "error": "Errors, which make a status ERROR",
    "warning": "Warnings, which make it WARN",
    "info": "Information, which leaves it OK",
}
_HEADER = "| Code | What to do |\n|---|---|\n"


def kinds() -> dict[str, Kind]:
    """Every kind of finding, by its code."""
    for home in _HOMES:
        import_module(f"robust_filter_ros.{home}")
    return dict(sorted(KINDS.items()))


def page() -> str:
    """As Markdown."""
    parts = [_INTRODUCTION]
    for severity, heading in _HEADINGS.items():
        chosen = {code: kind for code, kind in kinds().items() if kind.severity == severity}
        cured = {code: kind for code, kind in chosen.items() if _needs_row(kind)}
        rows = "".join(_row(code, kind) for code, kind in cured.items())
        parts.append(f"## {heading}\n\n{_HEADER}{rows}")
        if others := ", ".join(f"`{code}`" for code in chosen if code not in cured):
            parts.append(f"These say what to do in their own messages: {others}.\n")
    return "\n".join(parts)


def _needs_row(kind: Kind) -> bool:
    is_wanted = kind.severity == ERROR or not kind.says_cure
    return is_wanted and bool(_blanked(kind.cure).strip("…"))


def _row(code: str, kind: Kind) -> str:
    cure = _blanked(kind.cure)
    return f"| `{code}` | {cure[0].upper()}{cure[1:]}. |\n"


def _blanked(form: str) -> str:
    blanks = {None: "", "sensor": "`<sensor>`"}
    return "".join(text + blanks.get(field, "…") for text, field, _, _ in Formatter().parse(form))


if __name__ == "__main__":
    print(page(), end="")
