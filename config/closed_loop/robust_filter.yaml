# The simulated robot of closed_loop.launch.py. Nothing here is tuned.
/**:
  ros__parameters:
    datum: [48.0, 9.0, 500.0]
    sensors: [gnss, imu, wheels]
    gnss: {type: navsatfix, topic: gps/fix}
    imu: {type: imu, topic: imu, use_orientation: true}
    wheels: {type: twist, topic: odom}
