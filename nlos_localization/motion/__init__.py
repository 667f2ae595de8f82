"""Motion models: constant velocity, inertial and wheel odometry."""
