#!/bin/sh
# Rewrites sixrail/ from vpp-plugin/sixrail.api. It needs VPP's development files.
set -eu
if ! apigen=$(command -v vppapigen); then
	echo "vppapigen is not on PATH, so the binary API's bindings stay as they are" >&2
	exit 0
fi
include=$(dirname "$apigen")/../include
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# The generator wants the imported files beside the plugin's.
for api in ../../vpp-plugin/sixrail.api "$include/vnet/ip/ip_types.api" "$include/vnet/interface_types.api" \
	"$include/vnet/ethernet/ethernet_types.api"; do
	/usr/bin/python3 "$apigen" --includedir "$include" --input "$api" --outputdir "$work" JSON --output "$work/$(basename "$api").json"
done
go tool binapi-generator --input "$work" --output-dir "$work/go" --gen "" \
	--import-prefix go.fd.io/govpp/binapi --no-version-info --no-source-path-info
rm -rf sixrail
mv "$work/go/sixrail" .
