#!/usr/bin/env bash
# Installs the committed sqm as a stranger would, outside the checkout, and tries it in an empty folder.
#
#   scripts/check-install.sh [--debug] [package] [git]
#
# `package` installs from the archive that `cargo package` builds, and `git` from a file:// URL. The default is both.
# With --debug, and CARGO_TARGET_DIR set to a folder that is already built, only sqm itself is compiled.
set -euo pipefail

repo=$(cd "$(dirname "$0")/.." && pwd)
flags=(--locked)
ways=()
for argument in "$@"; do
  case $argument in
    --debug) flags+=(--debug) ;;
    package | git) ways+=("$argument") ;;
    *) echo "usage: $0 [--debug] [package] [git]" >&2 && exit 2 ;;
  esac
done
[ ${#ways[@]} -gt 0 ] || ways=(package git)

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "${CARGO_TARGET_DIR:=$work/target}"
CARGO_TARGET_DIR=$(cd "$CARGO_TARGET_DIR" && pwd)
export CARGO_TARGET_DIR

# A repository with the checkout's last commit and nothing else.
git init --quiet "$work/source"
git -C "$work/source" pull --quiet --update-shallow "$repo" HEAD
cd "$work"

install_package() {
  cargo package --locked --no-verify --manifest-path source/Cargo.toml --target-dir packed
  mkdir unpacked
  # Fresh times, since cargo would take the archive's fixed ones to mean that nothing has changed.
  tar -xmzf packed/package/sqm-*.crate -C unpacked --strip-components 1
  cargo install "${flags[@]}" --root "$work/package" --path unpacked
}

install_git() {
  cargo install "${flags[@]}" --root "$work/git" --git "file://$work/source" sqm
}

for way in "${ways[@]}"; do
  if [ "$way" = package ]; then install_package; else install_git; fi
  # What is installed must not need its source.
  rm -rf unpacked
  sqm=$work/$way/bin/sqm
  for template in age-structured length-structured depletion surplus-production length-mixture; do
    (
      cd "$(mktemp -d "$work/empty.XXXXXX")"
      "$sqm" new . --template "$template"
      "$sqm" fit model.sqm
      "$sqm" report results
      grep -q '<svg' results/report.html
    ) > "$work/log" 2>&1 &
    wait $! || { cat "$work/log" && echo "FAILED: $template, installed from $way" && exit 1; } >&2
  done
  echo "Installed from $way: new, fit and report work for each template."
done
