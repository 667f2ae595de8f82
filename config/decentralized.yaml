# The decentralized filter, for the simulator's workshop. Every node gets this same file; see docs/decentralized.md.
/**:
  ros__parameters:
    anchors_file: demo_anchors.csv
    two_d_mode: true
    tags:
      ids: ["tag"]
      tag:
        position: [0.0, 0.0, 0.5]

    filter: skew_laplace  # for the offline tools; the nodes have no other
    skew_laplace:
      clusters: ["A1,A8", "A2,A3", "A4,A5", "A6,A7"]  # clusters 1 to 4
      measurement: range  # or rx_power

    fusion:
      period: 0.1  # s: about the time between two readings of one anchor
      delay: 0.05  # s that a reading may take to reach its cluster
