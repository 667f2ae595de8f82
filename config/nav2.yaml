# The localizer in AMCL's place. Copy this file, and pass it to nav2.launch.py as params_file; see docs/nav2.md.
# nav2's own parameters stay in their file, nav2_params_file, and need no change.
/**:
  ros__parameters:
    # anchors_file: anchors.csv  # in the map's frame; or the launch argument `anchors`
    two_d_mode: true

    # The tag in the body frame: measure it. If the driver's messages name the tag, use that id here.
    tags:
      ids: ["tag"]
      tag:
        position: [0.0, 0.0, 0.5]

    # The robot's base driver sends odom -> base_link and the odom topic; this node adds map -> odom.
    tf_mode: map_to_odom
    map_frame: map  # nav2's global_frame
    odom_frame: odom
    base_link_frame: base_link  # nav2's robot_base_frame
    frequency: 30.0  # Hz: above the controller's 20
    transform_tolerance: 1.0  # s, as AMCL's: nav2 aborts its goal if the node stalls for longer
    amcl_names: true  # for BasicNavigator scripts

    # For a robot that is left alone; see docs/unattended.md.
    alert_limit: 0.5  # m: the largest error that the robot has room for
    max_correction_speed: 0.3  # m/s: under nav2's top speed of 0.5, so that its controller can follow
    max_correction_turn_rate: 0.5  # rad/s: likewise, half its top turn rate
    # saved_pose_file: /var/lib/robot/pose.json  # respawn:=true chooses one under ~/.ros

    # If the robot always starts the same way, as from a dock, nav2's first plan has the right heading:
    # initial_pose:
    #   yaw: 0.0
    #   yaw_stddev: 0.1
