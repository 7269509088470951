# An outdoor robot under Nav2, in place of two EKFs and navsat_transform. The topics are those of
# Nav2's GPS tutorial. The base's driver must not broadcast odom → base_link.
/**:
  ros__parameters:
    platform: ground_robot
    two_d_mode: true  # costmaps keep only the obstacles near z = 0
    tf: both  # map → odom and odom → base_link; map_to_odom if the base gives the second
    frequency: 30.0  # Hz, also while the sensors are silent
    # Without a datum the map's origin is where the robot starts, which differs at every start.
    # datum: [48.1374, 11.5755, 520.0]  # latitude, longitude, altitude
    sensors: [gnss, imu, wheels]

    gnss:
      type: navsatfix
      topic: gps/fix
    imu:
      type: imu
      topic: imu
      # If its yaw is 0 to the east, this gives the heading before the robot has moved:
      # use_orientation: true
    wheels:
      type: twist
      topic: odom
