# Nav2's planner and controller on open ground. The progress and goal checkers have Nav2's defaults.
controller_server:
  ros__parameters:
    controller_frequency: 20.0
    failure_tolerance: 0.3
    enable_stamped_cmd_vel: false
    controller_plugins: [FollowPath]
    FollowPath:
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 1.0
      lookahead_dist: 1.0
      transform_tolerance: 0.2
      rotate_to_heading_angular_vel: 1.0

planner_server:
  ros__parameters:
    expected_planner_frequency: 1.0

local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom
      rolling_window: true
      width: 6
      height: 6
      resolution: 0.1
      plugins: [inflation_layer]
      inflation_layer: {plugin: "nav2_costmap_2d::InflationLayer"}

global_costmap:
  global_costmap:
    ros__parameters:
      global_frame: map
      update_frequency: 1.0
      origin_x: -25.0
      origin_y: -25.0
      width: 60
      height: 60
      resolution: 0.1
      plugins: [inflation_layer]
      inflation_layer: {plugin: "nav2_costmap_2d::InflationLayer"}
