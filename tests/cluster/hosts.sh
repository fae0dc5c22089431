#!/usr/bin/env bash
# Runs on_hosts.py, which makes several hosts of this machine. Needs root, iproute2 and SeaweedFS.
#
# Everything lives in network, mount and process namespaces of its own, with no route to the
# outside. All its processes, links and files end when this script does, however it ends.
set -euo pipefail
cd "$(dirname "$0")/../.."
PATH=$PATH:/usr/sbin

if ((EUID != 0)); then
    echo "This makes network namespaces, so it must run as root." >&2
    exit 1
elif (($$ != 1)); then
    hash ip nsenter openssl unshare weed
    exec unshare --net --pid --mount-proc --kill-child bash tests/cluster/hosts.sh "$@"
fi

mount -t tmpfs hosts /mnt
TMPDIR=/mnt python -m pytest -p no:cacheprovider tests/cluster/on_hosts.py "$@"
