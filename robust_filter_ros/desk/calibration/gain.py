"""Whether a new config does better on a bag than the old one, judged without a truth."""

import math
from typing import Any, NamedTuple

from robust_filter_ros.desk.evaluation.differences import difference
from robust_filter_ros.desk.evaluation.trial import Trial

# Smaller changes than these come and go with any change of a config.
_SHARE = 0.01  # of the time, or of the values
_SECONDS = 2.0  # of trust, which is asked for once a second
_LEVEL = 0.05  # as a logarithm, of the protection level
_EVIDENCE = 3.0  # of the log likelihood of the whole bag, which is odds of 20 to 1


class Score(NamedTuple):
    """How one config does."""

    summary: dict[str, Any]
    held_out: dict[str, Any]

    @classmethod
    def of(cls, trial: Trial) -> "Score":
        return cls(trial.run(progress=True).summary, trial.held_out())


class Comparison(NamedTuple):
    """A phrase for each figure that has clearly changed."""

    better: list[str]
    worse: list[str]

    @property
    def helps(self) -> bool:
        return len(self.better) > len(self.worse)

    def lines(self) -> list[str]:
        """For the terminal and the head of the config."""
        changes = [f"- better: {each}" for each in self.better]
        changes += [f"- worse: {each}" for each in self.worse]
        if self.helps:
            return ["Replayed on this bag, the corrections help:", *changes]
        head = "Replayed on this bag, the corrections do not help, so none is written:"
        return [head, *(changes or ["- no figure changes clearly"])]


def compare(old: Score, new: Score) -> Comparison:
    """No figure will do alone: the estimator learns most values by itself, so each figure misses
    some true corrections."""
    found = Comparison([], [])

    def note(name: str, form: str, before: float, after: float, gain: float, least: float) -> None:
        if abs(gain) > least:
            phrase = f"{name}, from {form.format(before)} to {form.format(after)}"
            (found.better if gain > 0 else found.worse).append(phrase)

    def both(key: str) -> tuple[Any, Any]:
        return old.summary[key], new.summary[key]

    bridged = difference(old.held_out["losses"], new.held_out["losses"])
    if bridged.is_real:
        misses = old.held_out["miss"], new.held_out["miss"]
        note("the miss after a hidden stretch", "{:.3g} m", *misses, 1 - bridged.ratio, 0.0)
    before, after = both("trusted_share")
    least = max(_SHARE, _SECONDS / max(old.summary["duration"], _SECONDS))
    note("the time trusted", "{:.1%}", before, after, after - before, least)
    before, after = both("rejected_share")
    note("the values rejected", "{:.1%}", before, after, before - after, _SHARE)
    before, after = (level["median"] for level in both("protection_level"))
    if before and after:
        gain = math.log(before / after)
        note("the usual protection level", "{:.3g} m", before, after, gain, _LEVEL)
    before, after = both("log_likelihood")
    if before and after:
        # What the estimator can learn costs it only the first seconds, which a mean would hide.
        gain = (after - before) * old.summary["predictions"]
        note("the log likelihood", "{:.3f}", before, after, gain, _EVIDENCE)
    return found
