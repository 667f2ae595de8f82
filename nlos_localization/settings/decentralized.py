"""Settings that the cluster nodes and the fusion node share. The clusters themselves are skew_laplace.clusters."""

from nlos_localization.core.setting import Setting

DECENTRALIZED = (
    Setting("fusion.period", 0.1, "Time between rounds. A round uses one reading of each anchor.", "s", 0.01, 5.0),
    Setting("fusion.delay", 0.05, "How long readings may take to reach their cluster.", "s", 0.0, 2.0),
)
