"""Offline evaluation: replay, scoring, comparison, tuning and the report."""
