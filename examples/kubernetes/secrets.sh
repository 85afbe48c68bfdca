#!/bin/sh
# Makes an authority and two certificates in the folder tls, and prints them as Secrets:
# words-server for the replicas, and words-host for their callers. A second run renews
# both certificates under the same authority.
set -eu
umask 077
mkdir -p tls
cd tls

# new NAME DAYS ARGS... writes NAME.crt and NAME.key.
new() {
	name=$1 days=$2
	shift 2
	openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days "$days" \
		-subj "/CN=words-$name" -keyout "$name.key" -out "$name.crt" "$@"
}

secret() {
	cat <<END
---
apiVersion: v1
kind: Secret
metadata:
  name: words-$1
type: kubernetes.io/tls
data:
  ca.crt: $(openssl base64 -A -in ca.crt)
  tls.crt: $(openssl base64 -A -in "$1.crt")
  tls.key: $(openssl base64 -A -in "$1.key")
END
}

[ -f ca.key ] || new ca 3650 -addext keyUsage=critical,keyCertSign
new server 90 -CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE -addext extendedKeyUsage=serverAuth -addext subjectAltName=DNS:words
new host 90 -CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE -addext extendedKeyUsage=clientAuth
secret server
secret host
