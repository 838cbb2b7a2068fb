#!/usr/bin/env bash
# The study `links` of tools/benchmark, on two hosts that it makes on this machine. Needs root.
#   links.sh ROUNDS
set -euo pipefail
# shellcheck source=tools/system.sh
. "$(dirname "$0")/../system.sh"
# shellcheck source=tools/hosts.sh
. "$(dirname "$0")/../hosts.sh"
enter_test_network "$0" "$@"
start_hosts link 2
across_hosts 2 python -m benchmarks.links "$@"
