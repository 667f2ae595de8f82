/**:
  ros__parameters:
    two_d_mode: true
    tags:
      ids: [tag]
      tag:
        position: [0.0, 0.0, 0.5]
    site_map_file: workshop.sitemap
