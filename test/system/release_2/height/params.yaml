/**:
  ros__parameters:
    two_d_mode: false
    tags:
      ids: [tag]
      tag:
        position: [0.0, 0.0, 0.0]
