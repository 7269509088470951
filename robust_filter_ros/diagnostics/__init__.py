"""What the estimator tells its user: a report on each measurement, and the health of each part."""
