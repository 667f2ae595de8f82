from nlos_localization.filters.joint import JointFilter


class LinkState(JointFilter):
    pass
