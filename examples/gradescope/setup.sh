#!/usr/bin/env bash
# Gradescope runs this once, when it builds the image. The bundle carries the schedbox binary.
set -euo pipefail
cd "$(dirname "$0")"
chmod +x schedbox
./schedbox --version
