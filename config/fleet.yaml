# Two robots whose ranges come on one topic. Copy this file, and pass it to fleet.launch.py as params_file.
/**:  # what all robots share
  ros__parameters:
    # anchors_file: anchors.csv  # or the launch argument `anchors`
    two_d_mode: true
    driver:
      topic: /uwb/range  # absolute, so the same for all. Its messages must name the tag.

/robot1/nlos_localization:
  ros__parameters:
    tags:
      ids: ["101"]
      "101":
        position: [0.0, 0.0, 0.5]

/robot2/nlos_localization:  # with two tags, the heading is known at rest
  ros__parameters:
    tags:
      ids: ["102", "103"]
      "102":
        position: [0.3, 0.0, 0.5]
      "103":
        position: [-0.3, 0.0, 0.5]
