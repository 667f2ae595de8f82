# The shape of a Nooploop node frame: a header, device clocks in ms, and powers.
std_msgs/Header header
uint8 role
uint8 id
uint32 local_time
uint32 system_time
LinktrackNode2[] nodes
