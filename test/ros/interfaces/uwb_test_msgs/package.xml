<?xml version="1.0"?>
<package format="3">
  <name>uwb_test_msgs</name>
  <version>0.0.0</version>
  <description>Messages shaped like UWB drivers', for the tests</description>
  <maintainer email="maintainers@example.org">nlos_localization maintainers</maintainer>
  <license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
