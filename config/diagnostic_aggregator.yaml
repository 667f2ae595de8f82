# Groups the localizer's diagnostics for rqt_robot_monitor: see docs/unattended.md.
#   ros2 run diagnostic_aggregator aggregator_node --ros-args --params-file diagnostic_aggregator.yaml
# If the robot has an aggregator already, copy the block `localization` into its file.
analyzers:
  ros__parameters:
    localization:
      type: diagnostic_aggregator/AnalyzerGroup
      path: Localization
      analyzers:
        # Each pattern must match a whole name. The names begin with the node's namespace.
        filter:
          type: diagnostic_aggregator/GenericAnalyzer
          path: Filter
          regex: ['(.*/)?nlos_localization: filter', '(.*/)?nlos_gate: gate']
          timeout: 5.0  # s without a report, after which an entry is stale
        inputs:
          type: diagnostic_aggregator/GenericAnalyzer
          path: Inputs
          regex: ['(.*/)?nlos_localization: input .*']
          timeout: 5.0
        anchors:
          type: diagnostic_aggregator/GenericAnalyzer
          path: Anchors
          regex: ['(.*/)?nlos_localization: anchor .*']
          timeout: 5.0
