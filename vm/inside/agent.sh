#!/bin/bash
# Runs the host's commands. A request is a line: seconds, script. So is a reply: status, output, errors.
exec 3<>/dev/virtio-ports/agent
echo ready >&3
while :; do
    read -r seconds script <&3 || { sleep 1 && continue; }
    timeout -k 5 "$seconds" bash -eo pipefail -c "$(base64 -d <<<"$script")" </dev/null >/run/out 2>/run/err 3>&-
    echo "$?,$(base64 -w0 /run/out),$(base64 -w0 /run/err)" >&3
done
