# How each driver's message is read. A preset is named after its type, without the package, since ports rename that.
# The keys are those of the driver.* parameters. `type` and `topic` say where a preset of another name applies.
# A field's name is matched without regard to case and underscores, since ports to ROS 2 must change both.

# Standard types
Range:
  range: range
  unit: m
  anchor: header.frame_id
  valid: max_range <= min_range or range >= min_range and range <= max_range
Float32: &number # the unit is the user's to give
  range: data
  anchor: topic
Float64: *number
Float32MultiArray: &numbers
  range: data[]
  anchor: index
Float64MultiArray: *numbers

# Nooploop LinkTrack. Role 2 is a tag.
LinktrackNodeframe2: &nodeframe
  range: nodes[].dis
  unit: m
  anchor: nodes[].id
  tag: id
  valid: nodes[].role != 2
  rx_power: nodes[].rx_rssi
  fp_power: nodes[].fp_rssi
LinktrackNodeframe3: *nodeframe
LinktrackNodeframe5: *nodeframe
LinktrackNodeframe4:
  range: tags[].anchors[].dis
  unit: m
  anchor: tags[].anchors[].id
  tag: tags[].id
LinktrackAoaNodeframe0: # a base on the robot ranges to tags, so every node counts
  range: nodes[].dis
  unit: m
  anchor: nodes[].id
  tag: id
  rx_power: nodes[].rx_rssi
  fp_power: nodes[].fp_rssi
  azimuth: nodes[].angle # the base measures it, at whichever end of the link it is
  anchor_azimuth: nodes[].angle
  angle_unit: deg
LinktrackTagframe0:
  range: dis_arr[]
  unit: m
  anchor: index
  tag: id
LinktrackAnchorframe0:
  range: nodes[].dis_arr[]
  unit: m
  anchor: index
  tag: nodes[].id

# Decawave and Qorvo modules
UWBMeas: # dwm1001_ros
  range: measurements[].dist
  unit: m
  anchor: measurements[].id
  anchor_position: measurements[].location
tiers_dwm1001:
  type: Float64
  topic: to/anchor/{anchor}/distance
  range: data
  unit: m
Uwb: # mdek_uwb_driver
  range: ranges[].distance
  unit: m
  anchor: ranges[].id
TagDistance: # evb1000_driver
  range: distance[]
  unit: m
  anchor: index
  valid: valid[]
RangeStamped: # uwb_ros. Its powers have no stated unit.
  range: range
  unit: m
  anchor: to_id
  tag: from_id
TwoWayRangeStamped: # uwb_msgs
  range: range_raw
  unit: m
  anchor: UWB_ID2
  tag: UWB_ID1
  either_order: true
  nlos_flag: LOS == false

# Bitcraze
LogDataGeneric: # crazyswarm2, logging ranging.distanceN
  range: values[]
  unit: m
  anchor: index
  drop_repeats: true
loco_tdoa2: # the same type, logging tdoa2.d7-0, d0-1 and so on, in that order; a log block holds six
  difference: values[]
  unit: m
  anchor: index
  reference: tdoa2
  drop_repeats: true
Tdoa: # cf_msgs
  difference: data
  unit: m
  anchor: idB
  reference: idA
RangeArray: # lps-ros
  range: ranges[]
  unit: m
  anchor: index
  valid: valid[]

# Pozyx
DeviceRange: # pozyx_ros: a topic for each anchor
  range: distance
  unit: mm
  anchor: topic
  rx_power: RSS
uwb_data: # pozyx_simulation
  range: distance[]
  unit: mm
  anchor: destination_id[]
  stamp: stamp[]

# PX4. Its stamps count from boot, so the time of receipt is used.
SensorUwb:
  range: distance
  unit: m
  anchor: mac_dest
  tag: mac
  valid: status == 0
  nlos_flag: nlos
  azimuth: aoa_azimuth_dev
  elevation: aoa_elevation_dev
  anchor_azimuth: aoa_azimuth_resp
  anchor_elevation: aoa_elevation_resp
  angle_unit: deg
  azimuth_sense: clockwise
RangingBeacon:
  range: range
  unit: m
  anchor: beacon_id

# Other makers
DistancesList: # Eliko
  range: anchor_distances[].distance
  unit: cm
  anchor: anchor_distances[].anchor_sn
  tag: anchor_distances[].tag_sn
eliko_links:
  type: Int32
  topic: Distance/A{anchor}/T{tag}
  range: data
  unit: cm
BeaconDistance: # Marvelmind
  range: distance_m
  unit: m
  anchor: address_beacon
  tag: address_hedge
RTLSStick: # Fraunhofer RTLS flares
  range: ranges[].range
  unit: m
  anchor: ranges[].id
  tag: id
  valid: ranges[].ra != 0
  rx_power: ranges[].rxp
  fp_power: ranges[].fpp
  anchor_position: ranges[].pos
UwbRange: # ntu-aris uwb_driver. Each antenna is a tag.
  range: distance
  unit: m
  anchor: responder_id
  tag: requester_id + antenna
  nlos_flag: requester_LED_flag & 16 or responder_LED_flag & 16
  anchor_position: responder_location
RtlsTrackerFrame: # Terabee
  range: anchors[].distance
  unit: m
  anchor: anchors[].id
  anchor_position: anchors[].position

# Frameworks and simulators
ObservationRangeBeacon: # MRPT
  range: sensed_data[].range
  unit: m
  anchor: sensed_data[].id
  valid: sensed_data[].id >= 0
RangeWithCovarianceArrayStamped: # mrs_msgs. Its two powers are not a received and a first-path power.
  range: ranges[].range.range
  unit: m
  anchor: ranges[].id
Ranging: # gtec_msgs
  range: range
  unit: mm
  anchor: anchorId
  tag: tagId
  rx_power: rss
Twr: # cf_msgs, which states no unit
  range: data
  anchor: id
uwbpx4sim:
  type: Float64
  topic: uwb_gz_simulator/distances/a{anchor}t{tag}
  range: data
  unit: cm

# Lists of anchors, read from a bag where neither the settings nor the ranges place them
Anchorlist: # Fraunhofer RTLS flares
  anchor: anchor[].id
  anchor_position: anchor[].position
AnchorCoordsList: # Eliko
  anchor: anchor_coords[].anchor_sn
  anchor_position: anchor_coords[].x_coord, anchor_coords[].y_coord, anchor_coords[].z_coord
gtec_anchors:
  type: MarkerArray
  topic: toa/anchors
  anchor: markers[].id
  anchor_position: markers[].pose.position
