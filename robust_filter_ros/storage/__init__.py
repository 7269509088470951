"""Where files are found, and how they are written."""
