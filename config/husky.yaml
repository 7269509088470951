# robot_localization's Husky test bag (Charles River Analytics): GNSS, wheels and an IMU on its side.
/**:
  ros__parameters:
    platform: ground_robot
    two_d_mode: true
    sensors: [gnss, imu, wheels]
    gnss:
      type: navsatfix
      topic: /fix
      offset: [0.0, 0.0, 0.0]  # the bag has no /tf_static
    imu:
      type: imu
      topic: /imu/data
      rotation: [1.5708, 0.0, -1.5708]  # its y axis points up, and its z axis backward
    wheels:
      type: twist
      topic: /husky_velocity_controller/odom
