"""The skew-Laplace information filter in rounds, between clusters of anchors and a fusion centre."""
