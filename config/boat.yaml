# A boat with GNSS on its mast and an AHRS. It may drift sideways, and it is never at rest.
/**:
  ros__parameters:
    platform: marine
    motion:
      max_speed: 8.0  # m/s; a fix that the boat cannot have reached is not followed
    sensors: [gnss, ahrs]

    gnss:
      type: navsatfix
      topic: gps/fix
      sigma: 2.0  # m; used when the driver gives no covariance
      offset: [-0.5, 0.0, 2.0]  # m; the antenna on the boat
    ahrs:
      type: imu
      topic: imu/data
      # A boat's course is not its heading, so take the heading from the compass.
      # It must be east-north-up: yaw 0 points east, corrected for declination.
      use_orientation: true
      orientation_sigma: 0.1  # rad
