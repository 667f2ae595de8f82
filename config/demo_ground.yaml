# The simulator's wheeled robot. For a real one, start from ground_robot.yaml.
/**:
  ros__parameters:
    anchors_file: demo_anchors.csv
    two_d_mode: true
    tags:
      ids: ["tag"]
      tag:
        position: [0.0, 0.0, 0.5]
