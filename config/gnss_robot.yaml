# An outdoor wheeled robot with GNSS, an IMU and wheel odometry.
# Remove from `sensors` what your robot lacks, along with its group. Only the GNSS is needed.
/**:
  ros__parameters:
    platform: ground_robot  # or car
    two_d_mode: true  # height, roll and pitch are published as zero, as Nav2 needs
    # datum: [48.1374, 11.5755, 520.0]  # the map's origin; unset, it is where the robot starts
    sensors: [gnss, imu, wheels]

    # Each sensor's place on the robot comes from /tf_static, or from `offset` and `rotation`.
    gnss:
      type: navsatfix
      topic: gps/fix
      sigma: 3.0  # m; used when the driver gives no covariance
    imu:
      type: imu
      topic: imu/data
    wheels:
      type: twist
      topic: odom  # Odometry or a stamped twist; only the velocity is used
      speed_sigma: 0.1  # m/s
      yaw_rate_sigma: 0.05  # rad/s; more for a skid-steered base
