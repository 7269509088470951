"""What a whole recording shows of its sensors: `robust-filter calibrate`."""
