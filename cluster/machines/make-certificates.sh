#!/usr/bin/env bash
# Makes a certificate authority for one cluster, and the certificate that its members share.
# Whoever holds member.key can run code on the cluster. The authority's own key is thrown away,
# so nobody can admit another member: to change the keys, delete the folder and start again.
#
#     bash make-certificates.sh [FOLDER]    # by default, tls/ beside this script
set -euo pipefail

folder=${1:-$(dirname "$0")/tls}
if [[ -e $folder/member.key ]]; then
    echo "$folder already holds certificates. Delete it to make new ones." >&2
    exit 1
fi
umask 077
mkdir -p "$folder"
cd "$folder"
trap 'rm -f ca.key' EXIT

certify() {
    local said
    said=$(openssl req -x509 -days 365 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 "$@" 2>&1) ||
        { echo "$said" >&2; exit 1; }
}
certify -subj "/CN=lhdist authority" -keyout ca.key -out ca.pem \
    -addext "keyUsage=critical,keyCertSign"
certify -subj "/CN=lhdist member" -keyout member.key -out member.pem -CA ca.pem -CAkey ca.key \
    -addext "basicConstraints=critical,CA:FALSE" -addext "extendedKeyUsage=serverAuth,clientAuth"
echo "Made ca.pem, member.pem and member.key in $folder, valid for a year."
