# A wheeled robot on a level floor. Copy this file, and pass it as params_file. docs/parameters.md lists every parameter.
# ROS wants a decimal point in every number of a list, and ids in quotes.
/**:  # any node name and namespace
  ros__parameters:
    # The anchors: a CSV file with the columns id,x,y,z, in metres in the map frame. A relative path starts at this
    # file's folder. The launch argument `anchors` sets it too.
    # anchors_file: anchors.csv

    filter: link_state
    two_d_mode: true  # the body stays level at z = 0; anchors and tags keep their heights
    range_stddev: 0.1  # m, of a clear link

    # The UWB driver. Its message type is found from the topic; see docs/drivers.md for one without a preset.
    driver:
      topic: uwb/range

    # Where the tag sits in the body frame. Its height matters, as ranges are slant ranges. If the driver's messages
    # name the tag, use that id here. Without a position, the tag's id is looked up as a frame in /tf_static.
    tags:
      ids: ["tag"]
      tag:
        position: [0.0, 0.0, 0.3]

    # Both are used if their messages arrive. The IMU's mounting comes from /tf_static unless it is given.
    # imu:
    #   topic: imu/data
    #   position: [0.0, 0.0, 0.0]
    #   rpy: [0.0, 0.0, 0.0]  # upside down: [3.1416, 0.0, 0.0]
    # odom:
    #   topic: odom

    # The heading is unknown until the robot has driven a metre or two. If it always starts the same way:
    # initial_pose:
    #   yaw: 0.0
    #   yaw_stddev: 0.1

    tf_mode: map_to_odom  # as AMCL; map_to_base_link for a robot without odometry
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    frequency: 30.0  # Hz
    transform_tolerance: 0.2  # s by which map -> odom is post-dated
