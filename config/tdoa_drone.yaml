# A drone in a TDoA arena, with an IMU.
/**:
  ros__parameters:
    platform: aerial
    motion:
      max_speed: 5.0  # m/s
    sensors: [tdoa, imu]

    tdoa:
      type: tdoa
      topic: uwb/tdoa  # a table with `id` and `range`: metres to `id` minus metres to `reference`
      reference: "0"
      sigma: 0.15  # m; of one arrival, so a difference has 1.4 times this
      # For a driver with a message type of its own, name its fields:
      # id_field: id_b
      # reference_field: id_a
      # range_field: difference
      anchors:  # replace with your survey; anchors high and low make the height observable
        "0": [0.0, 0.0, 0.2]
        "1": [0.0, 7.0, 3.0]
        "2": [8.0, 7.0, 0.2]
        "3": [8.0, 0.0, 3.0]
        "4": [0.0, 0.0, 3.0]
        "5": [0.0, 7.0, 0.2]
        "6": [8.0, 7.0, 3.0]
        "7": [8.0, 0.0, 0.2]
    imu:
      type: imu
      topic: imu/data
      accel_noise: 0.1  # m/s²/√Hz; propellers shake it
      gyro_noise: 0.005  # rad/s/√Hz
