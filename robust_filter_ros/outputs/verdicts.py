"""How `~/outliers` words a channel's verdict, live and in the bags that `run` writes."""

from robust_filter_ros.outputs import DISTRUSTED, Channel, Level, Status


def verdict(sensor: str, channel: Channel) -> Status:
    """Named `sensor/channel`; WARN if the channel was distrusted or skipped."""
    values: dict[str, float | int | str] = {"outlier": channel.outlier}
    if channel.skipped:
        level, text = Level.WARN, f"skipped: {channel.skipped}"
    else:
        distrusted = channel.outlier > DISTRUSTED
        level, text = (Level.WARN, "distrusted") if distrusted else (Level.OK, "trusted")
        values.update(residual=channel.residual, sigma=channel.sigma)
        if channel.bias is not None:
            values["bias"] = channel.bias
    return Status(f"{sensor}/{channel.name}", level, text, values)
