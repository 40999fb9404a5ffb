#!/usr/bin/env bash
# Installs the programs that the tests start themselves, where the machine lacks them.
set -euo pipefail

missing=()
compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || command -v initdb >/dev/null || missing+=(postgresql)
{ command -v prometheus && command -v promtool; } >/dev/null || missing+=(prometheus)
command -v systemd-analyze >/dev/null || missing+=(systemd)
command -v "${KEEPSWEEP_TEST_CHROMIUM:-chromium}" >/dev/null || missing+=(chromium)
for program in curl git strace; do command -v "$program" >/dev/null || missing+=("$program"); done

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
  # It would also start them at the next boot. The tests run their own.
  for package in "${missing[@]}"; do
    case $package in postgresql | prometheus) systemctl --quiet disable "$package" || true ;; esac
  done
)

if [ ${#missing[@]} -gt 0 ]; then
  if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
    echo "The tests need these Debian packages, or their equivalents: ${missing[*]}" >&2
    echo "On Debian, this installs them and starts no service: sudo bash $0" >&2
    echo "Or run only some tests: npm run build && npx vitest run test/format" >&2
    exit 1
  fi
  echo "Installing ${missing[*]}"
  install_missing
fi
