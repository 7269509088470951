"""Filtering and smoothing with the user's own motion and measurement functions."""
