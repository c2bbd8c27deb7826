#!/bin/sh
# Prints the CPU time and memory of `sqm check` on the largest shipped spec and table, and on ten times each.
# Usage: tests/errors/scaling.sh PATH_TO_SQM. Needs GNU time.
set -eu
sqm=$1
specs=$(dirname "$0")/../../specs
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT

# The least of three runs.
measure() {
    what=$1
    shift
    for _ in 1 2 3; do
        /usr/bin/time -f '%U %S %M' -a -o "$work/times" "$sqm" check "$@" >/dev/null
    done
    awk -v what="$what" 'NR == 1 || $1 + $2 < cpu { cpu = $1 + $2; kb = $3 }
        END { printf "%-36s %6.2f s %6.0f MB\n", what, cpu, kb / 1024 }' "$work/times"
    rm "$work/times"
}

whiting=$specs/southern-blue-whiting
measure "whiting" "$whiting/model.sqm"

# Each copy of the hypotheses has names of its own.
awk '/^@hypothesis/ { tail = 1 } !tail { print; next } { lines[++n] = $0 }
    END { for (k = 0; k < 10; k++) for (i = 1; i <= n; i++) {
        line = lines[i]
        if (line ~ /^(@hypothesis|extends)/) { sub(/ +/, " h" k "_", line); gsub(/, */, ", h" k "_", line) }
        print line
    } }' "$whiting/model.sqm" >"$work/hypotheses.sqm"
measure "whiting, ten times the hypotheses" "$work/hypotheses.sqm" --data-dir "$whiting/data"

# Each further observation has a parameter of its own, so that no work is shared. 400 make ten times the lines.
for count in 40 400; do
    awk -v count=$count '{ print } END { for (k = 1; k <= count; k++) {
            print "@observation more" k "\nobserved catch_at_age.catch_thousands"
            print "expected season.catch * exp(estimate(0) * age)"
            print "likelihood multinomial(over = age, n = 100, rescale = true)"
        } }' "$whiting/model.sqm" >"$work/blocks.sqm"
    measure "whiting, $count more observations" "$work/blocks.sqm" --hypothesis base --data-dir "$whiting/data"
done

hoki=$specs/hoki
measure "hoki, one model" "$hoki/model.sqm" --hypothesis combined
cp -r "$hoki/data" "$work/data"
for table in periods length_frequencies; do
    awk -F, -v OFS=, 'NR == 1 { print; next } { period = $1; for (k = 0; k < 10; k++) { $1 = period + 1000 * k; print } }' \
        "$hoki/data/$table.csv" >"$work/data/$table.csv"
done
measure "hoki, ten times the rows" "$hoki/model.sqm" --hypothesis combined --data-dir "$work/data"
