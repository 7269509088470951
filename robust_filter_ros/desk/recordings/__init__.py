"""Recordings: bags, tables, dataset converters and the simulator."""
