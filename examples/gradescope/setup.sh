#!/usr/bin/env bash
# Gradescope runs this once, when it builds the image. The bundle carries the schedbox binary.
set -euo pipefail
cd "$(dirname "$0")"
chmod +x schedbox
# Trying the assignment compiles the Python interpreter into the image, so that no student waits for that.
SCHEDBOX_CACHE=${SCHEDBOX_CACHE:-$PWD/cache} ./schedbox grade assignment.toml
