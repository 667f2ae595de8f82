# The shape of a DWM1001 driver: no stamp, and each anchor says where it is.
AnchorDistance[] measurements
