"""Outlier-robust localisation. The names below are the public Python interface."""

from robust_filter_ros.errors import InputError
from robust_filter_ros.filters import make_filter
from robust_filter_ros.filters.rule import Correction
from robust_filter_ros.tracking.model import Model
from robust_filter_ros.tracking.tracker import Tracker

__all__ = ["Correction", "InputError", "Model", "Tracker", "make_filter"]
