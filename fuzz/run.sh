#!/bin/sh
# Fuzzes the spec parser, the checker and the table reader in turn. Needs cargo-fuzz.
# Usage: fuzz/run.sh [SECONDS_EACH]. Inputs that fail are saved in fuzz/artifacts.
set -eu
cd "$(dirname "$0")/.."
seconds=${1:-600}
cp Cargo.lock fuzz/

fuzz() {
    mkdir -p "fuzz/corpus/$1"
    cargo fuzz run --dev --sanitizer none "$1" "fuzz/corpus/$1" "fuzz/seeds/$2" -- \
        -dict=fuzz/words.dict -max_len=2000 -max_total_time="$seconds" -timeout=60 -print_final_stats=1
}

fuzz parser checker
fuzz checker checker
fuzz table table
