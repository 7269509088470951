"""Every parameter of the node and of `run`, declared once."""
