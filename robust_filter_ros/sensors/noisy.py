"""The modes of a sensor with many channels, such as anchors or satellites, when they are all
noisier than stated. One bad reading is its filter's business."""

from robust_filter_ros.models.faults import Onset, Source, Transition
from robust_filter_ros.models.priors import PRIORS


class Noisy(Source):
    """Subclasses call `allow_noise` once."""

    def allow_noise(self, cause: str, is_screened: bool, is_learnt: bool) -> None:
        if not is_screened:
            return
        chain, ratio, rate = self.chain(), PRIORS.noisy_ratio, PRIORS.noisy_rate
        usual = [chain.sound]
        if is_learnt:
            usual.append(chain.mode(noise=ratio))
            chain.allow(Transition(usual[:1], usual[1], rate, at_start=PRIORS.understated))
            chain.allow(Transition(usual[1:], usual[0], 1 / PRIORS.noisy_duration))
        spoilt = chain.mode(cause, noise=ratio**2)
        chain.allow(Transition(usual, spoilt, PRIORS.scatter_rate, Onset.SUDDEN))
        chain.allow(Transition([spoilt], chain.sound, 1 / PRIORS.jump_duration, Onset.SUDDEN))
