#!/usr/bin/env bash
# Usage: build.sh VENV. Generates the tests' message packages into that virtual environment.
# Under a ROS installation, it builds only those that are not installed.
set -euo pipefail
venv=$(cd "$1" && pwd)
here=$(cd "$(dirname "$0")" && pwd)
export PATH=$venv/bin:$PATH
export AMENT_PREFIX_PATH=$venv${AMENT_PREFIX_PATH:+:$AMENT_PREFIX_PATH}
export CMAKE_PREFIX_PATH=$AMENT_PREFIX_PATH

# The wheels name the include folders of the machine that built them.
python_include=$(python -c 'import sysconfig; print(sysconfig.get_path("include"))')
numpy_include=$(python -c 'import numpy; print(numpy.get_include())')
find "$venv/share" -name '*_generator_pyExport.cmake' -exec sed -i -E \
  -e "s#/opt/python/[^/]+/include/python3\.[0-9]+#$python_include#" \
  -e "s#/opt/python/[^;\"]+/numpy/_core/include#$numpy_include#" {} +

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
build() {
  {
    cmake -S "$here/$1" -B "$work/$1" -DBUILD_TESTING=OFF -DCMAKE_INSTALL_PREFIX="$venv" \
      -DPython3_EXECUTABLE="$venv/bin/python" &&
      cmake --build "$work/$1" --parallel 2 &&
      cmake --install "$work/$1"
  } >"$work/$1.log" 2>&1 || { cat "$work/$1.log"; return 1; }
}

build_if_missing() { python -c "import $1" 2>/dev/null || build "$1"; }

{ build uwb_test_msgs && build_if_missing map_msgs; } &
beside=$!
for package in tf2_msgs bond nav2_msgs; do build_if_missing $package; done
wait $beside
