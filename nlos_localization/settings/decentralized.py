"""Settings of the cluster nodes and the fusion node."""

from nlos_localization.core.setting import Setting

DECENTRALIZED = (
    Setting("clusters.ids", (), "The clusters of the decentralized filter: letters, digits and underscores."),
    Setting("clusters.<id>.anchors", (), "A cluster's anchors. No anchor may be in two clusters."),
    Setting("cluster_id", "", "Which of clusters.ids a cluster node is."),
    Setting("fusion.period", 0.1, "Time between rounds. A round uses one reading of each anchor.", "s", 0.01, 10.0),
    Setting("fusion.delay", 0.05, "How long readings may take to reach their cluster.", "s", 0.0, 5.0),
)
