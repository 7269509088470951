"""The robot's estimator: time order and rewind, start-up, recovery and smoothing."""
