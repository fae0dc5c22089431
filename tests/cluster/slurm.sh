#!/usr/bin/env bash
# Runs the tests marked `slurm` on a real one-node SLURM. Needs root, and Debian or its kin.
#
# The daemons live in network and process namespaces of their own. Loopback is the only interface
# there, so nothing outside can reach them, and they all end when this script does.
set -euo pipefail
cd "$(dirname "$0")/../.."
PATH=$PATH:/usr/sbin

install_slurm() {
    hash munged slurmctld slurmd sbatch ip ss 2>/dev/null && return
    # Debian starts a daemon as it installs it, unless a policy forbids that.
    if [[ ! -e /usr/sbin/policy-rc.d ]]; then
        trap 'rm -f /usr/sbin/policy-rc.d' EXIT
        install -m 755 <(printf '#!/bin/sh\nexit 101\n') /usr/sbin/policy-rc.d
    fi
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
        munge slurmctld slurmd slurm-client iproute2
}

start_slurm() {
    mkdir "$state/controller" "$state/node"
    sed "s|@STATE@|$state|g; s|@HOST@|$(hostname -s)|g" tests/cluster/slurm.conf >"$SLURM_CONF"
    mungekey --create --keyfile "$state/munge.key"
    munged --force --key-file "$state/munge.key" --socket "$state/munge.socket" \
        --pid-file "$state/munge.pid" --log-file "$state/munge.log" --seed-file "$state/munge.seed"
    slurmctld
    slurmd
    local deadline=$((SECONDS + 60))
    while ((SECONDS < deadline)); do
        [[ $(sinfo --noheader --format %T 2>"$state/sinfo.log") == idle ]] && return
        sleep 0.5
    done
    echo "SLURM did not start:" >&2
    tail "$state"/*.log >&2
    exit 1
}

if ((EUID != 0)); then
    echo "This installs and starts SLURM, so it must run as root." >&2
    exit 1
elif (($$ != 1)); then
    (install_slurm)
    exec unshare --net --pid --mount-proc --kill-child bash tests/cluster/slurm.sh "$@"
fi

state=$(mktemp -d)
trap 'rm -rf "$state"' EXIT
chmod 755 "$state"
export SLURM_CONF=$state/slurm.conf
ip link set lo up
ip address add 127.0.0.2/8 dev lo # with 127.0.0.1 alone, glibc resolves no IPv4 address for SLURM
start_slurm
python -m pytest -m slurm tests/cluster "$@"
