#!/usr/bin/env bash
# Installs what the tests need (on Debian or Ubuntu), then lints, builds and runs them all. Arguments go to 'dotnet test'.
# With --quick first, it only builds and runs the library's tests that are not marked slow.
set -euo pipefail
cd "$(dirname "$0")"

if [ "${1:-}" = --quick ]; then
  shift
  exec dotnet test tests/IrsFl.Testbed.Tests -c Release "$@" -- RunConfiguration.TestCaseFilter='Speed!=Slow'
fi

packages=(
  make gcc g++ gcc-avr avr-libc libsimavr-dev libelf-dev
  libsoapysdr-dev soapysdr-tools python3-soapysdr dbus libavahi-client3 iproute2
  python3-numpy python3-scipy python3-cvxopt libopenblas0-pthread python3-scikit-rf python3-jsonschema flake8 mypy parallel
  octave python3-pyvisa-py python3-torch dataset-fashion-mnist
  git python3-pip python3-venv python3-wheel python3-setuptools python3-build
)
# For exported figures. TeX takes half a minute to build its formats, so these are installed beside the build.
later_packages=(texlive-latex-base poppler-utils fonts-liberation)
as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi; }
is_installed() { [ "$(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null)" = installed ]; }
install_missing() {
  local package missing=()
  for package in "$@"; do is_installed "$package" || missing+=("$package"); done
  if [ ${#missing[@]} -gt 0 ]; then
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
  fi
}
is_debian_12() { grep -qx VERSION_CODENAME=bookworm /etc/os-release; }

if command -v apt-get >/dev/null; then
  has_all=true
  for package in "${packages[@]}" "${later_packages[@]}"; do is_installed "$package" || has_all=false; done
  if ! $has_all || [ ! -d artifacts/soapyremote ] || { is_debian_12 && [ ! -d artifacts/standins ]; }; then
    as_root apt-get update -qq
  fi
  install_missing "${packages[@]}"
  # SoapyRemote is unpacked, not installed: its server would start and multicast, and every SoapySDR program would load its module.
  if [ ! -d artifacts/soapyremote ]; then
    mkdir -p artifacts/debs
    (cd artifacts/debs && apt-get -o APT::Sandbox::User="$(id -un)" download -qq soapyremote-server soapysdr0.8-module-remote)
    for deb in artifacts/debs/*.deb; do dpkg-deb -x "$deb" artifacts/debs/unpacked; done
    mv artifacts/debs/unpacked artifacts/soapyremote
  fi
  # The stand-ins are written for the modules and libraries of Debian 12.
  if is_debian_12; then make -s -j2 -C tests/standins; fi
else
  echo "There is no apt-get. Install the likes of: ${packages[*]} ${later_packages[*]}" >&2
fi

# These take one core, and the build leaves most of another free.
{
  if command -v apt-get >/dev/null; then install_missing "${later_packages[@]}"; fi
  make -s -C firmware-protocol check firmware
  c++ -std=c++17 -Wall -Wextra -Werror -fsyntax-only soapy-module/irsfl_module.cpp
  /usr/bin/python3 -m flake8 python examples tests/reference tests/IrsFl.Benchmarks
  /usr/bin/python3 -m mypy python examples tests/reference tests/IrsFl.Benchmarks
} &
other_languages=$!
dotnet build -c Release --verbosity quiet
wait $other_languages

# A test skips when its data or tool is missing, which under CI is a failure.
if [ "${CI:-}" = true ]; then
  printf '<RunSettings><xUnit><FailSkips>true</FailSkips></xUnit></RunSettings>\n' >artifacts/ci.runsettings
  set -- --settings artifacts/ci.runsettings "$@"
fi

# The drivers' tests keep about one core busy and take longest, so they run beside all the rest, which gives way to them.
run_tests=(dotnet test -c Release --no-build "$@")
"${run_tests[@]}" tests/IrsFl.Drivers.Tests &
drivers=$!
trap 'kill $drivers 2>/dev/null || true' EXIT
trap 'exit 130' INT TERM

nice dotnet format --verify-no-changes --no-restore
dotnet format whitespace examples --folder --verify-no-changes
dotnet pack -c Release --no-build --verbosity quiet

status=0
nice "${run_tests[@]}" tests/IrsFl.EndToEnd.Tests || status=$?
nice "${run_tests[@]}" tests/IrsFl.Testbed.Tests || status=$?
wait $drivers || status=$?
trap - EXIT
exit $status
