cmake_minimum_required(VERSION 3.16)
project(uwb_test_msgs)
include(../messages.cmake)
