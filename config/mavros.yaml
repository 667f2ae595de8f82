# A drone whose autopilot takes our pose through mavros: see docs/drones.md. This has not been flown.
/**:
  ros__parameters:
    # anchors_file: anchors.csv  # x east, y north, z up
    two_d_mode: false
    acceleration_density: 1.0  # m/s²/√Hz

    driver:
      topic: uwb/range
      # port: /dev/ttyACM0  # a radio without a driver

    imu:
      topic: /mavros/imu/data_raw
      rpy: [0.0, 0.0, 0.0]  # mavros has turned it into base_link
      position: [0.0, 0.0, 0.0]
    odom:
      enabled: false
    # height:
    #   topic: /mavros/rangefinder_pub  # ArduPilot's. For PX4, see docs/drones.md.

    tf_mode: none  # the autopilot owns the pose
    frequency: 30.0  # Hz
    max_correction_speed: 0.5  # m/s: the autopilot would take a sudden correction for motion
    max_correction_turn_rate: 0.5  # rad/s
