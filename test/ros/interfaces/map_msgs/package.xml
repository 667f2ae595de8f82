<?xml version="1.0"?>
<package format="3">
  <name>map_msgs</name>
  <version>0.0.0</version>
  <description>The one interface of map_msgs that the tests need, where ROS comes from wheels, which lack it</description>
  <maintainer email="maintainers@example.org">nlos_localization maintainers</maintainer>
  <license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
