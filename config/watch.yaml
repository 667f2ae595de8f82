# The localizer as a watcher beside AMCL. Copy this file, and pass it to watch.launch.py as params_file.
# See docs/other-localizer.md. nav2's own parameters need no change.
/**:
  ros__parameters:
    # anchors_file: anchors.csv  # in the map's frame; or the launch argument `anchors`
    two_d_mode: true

    # The tag in the body frame: measure it. If the driver's messages name the tag, use that id here.
    tags:
      ids: ["tag"]
      tag:
        position: [0.0, 0.0, 0.5]

    map_pose:
      topic: amcl_pose  # with slam_toolbox: pose
      mode: watch
      correct: false  # true: send a lost AMCL the right pose; or the launch argument `correct`

    tf_mode: none  # AMCL sends map -> odom
    map_frame: map  # AMCL's global_frame_id
    reorder_window: 0.5  # s: a pose has its scan's stamp, and comes once that scan has been matched
