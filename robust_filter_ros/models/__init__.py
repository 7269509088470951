"""The robot's state, how it moves, and what each kind of sensor sees of it."""
