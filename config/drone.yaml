# A drone, or anything else that moves in 3D with an IMU. Copy this file, and pass it as params_file.
# docs/parameters.md lists every parameter. ROS wants a decimal point in every number of a list, and ids in quotes.
/**:  # any node name and namespace
  ros__parameters:
    # The anchors: a CSV file with the columns id,x,y,z, in metres in the map frame, z up. A relative path starts at
    # this file's folder. Mount them at different heights: `nlos-localization coverage` shows what a layout gives.
    # anchors_file: anchors.csv
    tag_side: auto  # below or above, if all anchors are at one height

    filter: link_state
    two_d_mode: false
    range_stddev: 0.1  # m, of a clear link
    acceleration_density: 1.0  # m/s²/√Hz: how agile it is, for when there is no IMU

    # The UWB driver. Its message type is found from the topic; see docs/drivers.md for one without a preset.
    driver:
      topic: uwb/range

    # A tag away from the body's origin. If the driver's messages name the tag, use that id here.
    # tags:
    #   ids: ["tag"]
    #   tag:
    #     position: [0.0, 0.0, 0.1]

    imu:
      topic: imu/data  # with gravity, in m/s² and rad/s
      # The mounting comes from /tf_static unless it is given.
      # position: [0.0, 0.0, 0.0]
      # rpy: [3.1416, 0.0, 0.0]  # an IMU with x forward, y right and z down
    odom:
      enabled: false  # it stands for wheels, which a drone has none of

    tf_mode: map_to_base_link  # map_to_odom if visual odometry publishes odom -> base_link and the odom topic
    frequency: 50.0  # Hz
