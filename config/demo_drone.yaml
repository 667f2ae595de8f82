# The simulator's drone. For a real one, start from drone.yaml.
/**:
  ros__parameters:
    anchors_file: demo_anchors.csv
    tf_mode: map_to_base_link
