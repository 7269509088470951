# The same robot with two EKFs and navsat_transform. They fuse what those of Nav2's GPS tutorial
# do, with its process noise, which is given here as a diagonal. Like it, they reject nothing.
/**:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    base_link_frame: base_footprint
    odom0: odom
    odom0_config: [false, false, false, false, false, false, true, true, true, false, false, true, false, false, false]
    odom0_queue_size: 10
    imu0: imu
    imu0_config: [false, false, false, false, false, true, false, false, false, false, false, false, false, false, false]
    imu0_queue_size: 10

ekf_odom:
  ros__parameters:
    world_frame: odom
    process_noise_covariance: [0.001, 0.001, 0.001, 0.3, 0.3, 0.01, 0.5, 0.5, 0.1, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3]

ekf_map:
  ros__parameters:
    world_frame: map
    odom1: odometry/gps
    odom1_config: [true, true, false, false, false, false, false, false, false, false, false, false, false, false, false]
    odom1_queue_size: 10
    process_noise_covariance: [1.0, 1.0, 0.001, 0.3, 0.3, 0.01, 0.5, 0.5, 0.1, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3]

navsat_transform:
  ros__parameters:
    zero_altitude: true
    use_odometry_yaw: true
    wait_for_datum: true
    datum: [48.0, 9.0, 0.0]
