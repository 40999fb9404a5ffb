#!/usr/bin/env bash
# Installs the programs that the tests start themselves, where the machine lacks them.
set -euo pipefail

missing=()
compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || command -v initdb >/dev/null || missing+=(postgresql)
{ command -v prometheus && command -v promtool; } >/dev/null || missing+=(prometheus)
command -v systemd-analyze >/dev/null || missing+=(systemd)
for program in chromium curl git; do command -v "$program" >/dev/null || missing+=("$program"); done

install_missing() (
  export DEBIAN_FRONTEND=noninteractive
  # Debian starts a service as it installs it, and Prometheus's would listen on every address.
  policy=/usr/sbin/policy-rc.d
  if [ ! -e "$policy" ]; then
    trap 'rm -f "$policy"' EXIT
    printf '#!/bin/sh\nexit 101\n' >"$policy"
    chmod +x "$policy"
  fi
  apt-get update -qq
  apt-get install -qq --no-install-recommends -o Dpkg::Use-Pty=0 "${missing[@]}" >/dev/null
)

if [ ${#missing[@]} -gt 0 ]; then
  if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
    echo "The tests need these Debian packages, or their equivalents: ${missing[*]}" >&2
    echo "Install them, or run only some tests: npm run build && npx vitest run test/format" >&2
    exit 1
  fi
  echo "Installing ${missing[*]}"
  install_missing
fi
