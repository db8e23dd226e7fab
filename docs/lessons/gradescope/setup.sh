#!/usr/bin/env bash
# Gradescope runs this once, to build the image. Add any library that your students may import.
set -euo pipefail

# The usual Python of Ubuntu 22.04 is 3.10, which is too old.
apt-get update
apt-get install -y python3.11-venv
python3.11 -m venv /autograder/venv
/autograder/venv/bin/pip install /autograder/source/battery_env-*.whl ipython
