"""The constants with which a floor plan and a site map are read and learnt. core/constants.py has the filter's."""

# The floor plan
PLAN_BLUR = 0.05  # m: the least, for the plan's own errors
TAG_HEIGHTS, ANCHOR_HEIGHTS = (-1.0, 2.5), (-1.0, 8.0)  # m: between these, the plan at z = 0 is of their storey

# A site map's local fit
KERNEL = 1.2  # cells
SLOPE_RIDGE = 0.4  # of the kernel: cells that spread less than this across the path show no slope
RANGE_NOISE = 0.04  # m of the cells' scatter that a filter expects anyway
UNSEEN_SLOPE = 0.15  # of the error, away from the cells
RELATIVE_SLOPE = 0.1  # 1/√m: more in proportion to the error, and less the wider the kernel
FINE = 0.15  # m: smaller errors are multipath, which need not repeat
DISAGREEMENT = 3.0  # standard deviations by which a range must fall short for the map not to hold

# The ground that was driven
GROUND_CELL = 0.4  # m
STOREYS_APART = 0.8  # m: the standard deviation of the heights over one spot, from which they are of two storeys
STOREYS_SHARE = 0.02  # of the spots; a bridge or two make no second storey

# Learning a map
MOST_WEIGHT = 6.0  # ranges that a cell counts for, however long the tag stood in it
KNOWN_WITHIN = 0.15  # m of a cell, where a later run adds none
CHANGE = 0.3  # m by which it must differ to do so all the same
OUTDATED_KEEPS = 0.25  # share of its weight that a cell keeps each time
