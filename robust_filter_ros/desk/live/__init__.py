"""Plays a drive through the real node, over DDS, and gathers what the node publishes."""
