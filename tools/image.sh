#!/bin/sh
# image.sh NAME:TAG [debian]: builds deploy/Dockerfile with buildah, and runs the result once.
# With `debian` the base image is made by mmdebstrap from this machine's apt sources.
# BUILDAH_FLAGS goes to `buildah build`, for instance to mount pip's configuration.
set -eu
cd "$(dirname "$0")/.."
image=$1
# These two need no daemon and no kernel feature, so they also work inside a container.
export BUILDAH_ISOLATION="${BUILDAH_ISOLATION:-chroot}" STORAGE_DRIVER="${STORAGE_DRIVER:-vfs}"

scratch=$(mktemp -d)
containers=
trap 'rm -rf "$scratch"; [ -z "$containers" ] || buildah rm $containers >/dev/null' EXIT

case "${2:-}" in
"") set -- ;;
debian)
    apt-get indextargets --format '$(REPO_URI) $(RELEASE)' 'Created-By: Packages' 'Origin: Debian' |
        sort -u | sed 's/.*/deb & main/' >"$scratch/sources.list"
    mmdebstrap --quiet --variant=essential \
        --include=ca-certificates,gcc,libc6-dev,python3-dev,python3-venv,python-is-python3 \
        "" "$scratch/root.tar" "$scratch/sources.list"
    containers=$(buildah from scratch)
    buildah add --quiet "$containers" "$scratch/root.tar" /
    buildah config --env PATH=/usr/sbin:/usr/bin:/sbin:/bin "$containers"
    buildah commit --quiet "$containers" starpir-base
    set -- --build-arg BUILD_BASE=localhost/starpir-base --build-arg RUN_BASE=localhost/starpir-base
    ;;
*)
    echo "BASE is debian, or left out." >&2
    exit 2
    ;;
esac

# shellcheck disable=SC2086
buildah build ${BUILDAH_FLAGS:-} "$@" -f deploy/Dockerfile -t "$image" .
built=$(buildah from --pull-never "$image")
containers="$containers $built"
buildah run "$built" -- starpir --version
