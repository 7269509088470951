"""Datasets and users' logs as ROS 2 bags. Each module fills a `Conversion`."""
