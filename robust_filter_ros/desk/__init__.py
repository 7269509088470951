"""What runs at a desk, and never on the robot: bags, `init`, scores, `calibrate` and studies."""
