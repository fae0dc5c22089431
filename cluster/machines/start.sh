#!/usr/bin/env bash
# Runs the scheduler, or a worker for each core, with TLS. HOST is the scheduler's machine.
# Further options go to `dask scheduler` or `dask worker`, and override those below.
#
#     bash start.sh scheduler|workers HOST[:PORT] [OPTION...]
set -euo pipefail

usage="Usage: bash start.sh scheduler|workers HOST[:PORT] [OPTION...]"
if (($# < 2)); then echo "$usage" >&2; exit 2; fi
role=$1 address=$2
shift 2
[[ $address == *:* ]] || address=$address:8786

tls=$(dirname "$0")/tls
# Dask's web pages have no password, so they stay on loopback.
common=(--tls-ca-file "$tls/ca.pem" --tls-cert "$tls/member.pem" --tls-key "$tls/member.key"
    --no-dashboard --dashboard-address 127.0.0.1:0)

case $role in
    scheduler) exec dask scheduler --host "tls://$address" "${common[@]}" "$@" ;;
    workers) exec dask worker "tls://$address" --nworkers "$(getconf _NPROCESSORS_ONLN)" \
        --nthreads 1 "${common[@]}" "$@" ;;
    *) echo "$usage" >&2; exit 2 ;;
esac
