#!/bin/sh
# Runs the demo on emulated aarch64, with Debian's Python and the aarch64 wheels.
# It shows correctness only: times under emulation say nothing about a Pi.
# Needs Debian 12 with qemu-user-static and binutils-aarch64-linux-gnu.
# It changes nothing outside its own folder.
set -eu
checkout=$(cd "$(dirname "$0")/../.." && pwd)
work=${1:-$(mktemp -d)}
mkdir -p "$work/apt/lists/partial" "$work/apt/archives/partial" "$work/root" "$work/bin"
ln -sf "$(command -v aarch64-linux-gnu-ld)" "$work/bin/ld"
: >"$work/apt/status"
apt_arm64() {
    apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures::=arm64 -o APT::Sandbox::User="$(id -un)" \
        -o Dir::State="$work/apt" -o Dir::State::status="$work/apt/status" -o Dir::Cache="$work/apt" "$@"
}
apt_arm64 update
apt_arm64 install -y --download-only --no-install-recommends python3.11 libstdc++6
for package in "$work"/apt/archives/*.deb; do dpkg-deb -x "$package" "$work/root"; done

platforms=$(for minor in $(seq 17 36); do echo "--platform manylinux_2_${minor}_aarch64"; done)
python3 -m pip wheel --quiet --no-deps --wheel-dir "$work/wheel" "$checkout"
# shellcheck disable=SC2086
python3 -m pip install --quiet --upgrade --target "$work/site" --python-version 3.11 --only-binary :all: \
    --platform manylinux2014_aarch64 $platforms "$work"/wheel/navd-*.whl

# The demo starts its processes through sys.executable, so that must be this wrapper.
cat >"$work/python" <<WRAPPER
#!/bin/sh
export PYTHONHOME="$work/root/usr" PYTHONPATH="$work/site" PATH="$work/bin:$PATH"
exec qemu-aarch64-static -cpu cortex-a72 -L "$work/root" -0 "$work/python" "$work/root/usr/bin/python3.11" "\$@"
WRAPPER
chmod +x "$work/python"
cd "$work"
./python -c 'import platform; print("Running on", platform.machine())'
./python -m navd compile
./python -m navd map town -o town.navd
./python -m navd doctor --map town.navd --gps none | grep "^ok .*machine code"
./python -m navd demo --speed 4
