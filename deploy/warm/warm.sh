#!/bin/sh
# Fills the kernel cache by running every live method on the tiny scenario in this folder.
set -eu
scenario=$(dirname "$0")
out=$(mktemp -d)
odnow simulate "$scenario" --out "$out"
for method in fixed free recursive; do
    odnow estimate "$scenario" "$out/counts.csv" --method "$method" --out "$out/$method"
done
odnow assign "$scenario" --out "$out/assign"
rm -r "$out"
