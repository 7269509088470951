# An indoor wheeled robot with a UWB tag and wheel odometry. It needs no initial pose.
/**:
  ros__parameters:
    platform: ground_robot
    two_d_mode: true  # height, roll and pitch are published as zero, as Nav2 needs
    motion:
      height: 0.0  # m; z of base_link in the anchors' frame
      height_sigma: 0.05  # m; the floor is flat
    sensors: [uwb, wheels]

    uwb:
      type: range
      topic: uwb/range  # sensor_msgs/Range, with the anchor's id as frame_id
      sigma: 0.15  # m
      offset: [0.0, 0.0, 0.4]  # m; the tag on the robot
      anchors:  # replace with your survey: x, y, z in metres, written with a decimal point
        A0: [0.0, 0.0, 2.5]
        A1: [12.0, 0.0, 0.5]
        A2: [12.0, 8.0, 2.5]
        A3: [0.0, 8.0, 0.5]
    wheels:
      type: twist
      topic: odom
