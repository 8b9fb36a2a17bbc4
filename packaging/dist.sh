#!/usr/bin/env bash
# Usage: packaging/dist.sh DIR OS/ARCH...
# Writes an archive for each platform, a Debian package for each Linux one, and SHA256SUMS.
set -euo pipefail
umask 022
export CGO_ENABLED=0 LC_ALL=C
go=${GO:-go}
read -ra flags <<<"${DIST_FLAGS-}"

if ! command -v dpkg-deb >/dev/null || [[ $(tar --version) != *GNU* ]]; then
	echo "Building the packages needs dpkg-deb and GNU tar." >&2
	exit 1
fi
mkdir -p "$1"
out=$(realpath "$1")
shift
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# Files carry the commit's time, so that one commit always gives the same bytes.
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}

# notices prints the licences of all that is linked into the binary.
notices() {
	{
		echo "Go $("$go" env GOROOT)"
		"$go" list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/tandemq | sort -u
	} | while read -r module dir; do
		for file in "$dir"/{LICEN[CS]E,COPYING,NOTICE}*; do
			if [[ -f $file ]]; then
				printf '==== %s: %s\n\n%s\n\n' "$module" "${file##*/}" "$(<"$file")"
			fi
		done
	done
}

# debian packs the files of an archive, with the service around them.
debian() {
	local from=$1 root=$work/deb from_debian=packaging/debian
	# In Debian's order, ~ marks what comes before a release.
	local debian_version=${version//-/\~}
	rm -rf "$root"
	install -Dm755 -t "$root/usr/bin" "$from/tandemq"
	install -Dm644 -t "$root/lib/systemd/system" $from_debian/tandemq.service
	install -Dm644 -t "$root/etc/tandemq" $from_debian/tandemq.toml
	install -Dm644 -t "$root/usr/share/doc/tandemq" "$from/README.md" "$from/NOTICES"
	install -Dm644 -t "$root/usr/share/doc/tandemq/docs" "$from"/docs/*
	install -Dm755 -t "$root/DEBIAN" $from_debian/{postinst,prerm,postrm}
	echo /etc/tandemq/tandemq.toml >"$root/DEBIAN/conffiles"
	(cd "$root" && find lib usr -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums)
	sed -e "s/@VERSION@/$debian_version/" -e "s/@ARCH@/$GOARCH/" \
		-e "s/@SIZE@/$(find "$root/usr" -type f -exec cat {} + | wc -c | awk '{print int($1 / 1024)}')/" \
		$from_debian/control >"$root/DEBIAN/control"
	dpkg-deb --root-owner-group -Zgzip -z6 --build "$root" "$work/out/tandemq_${version}_$GOARCH.deb" >/dev/null
}

mkdir "$work/out"
for platform; do
	export GOOS=${platform%/*} GOARCH=${platform#*/}
	echo "building $platform" >&2
	"$go" build "${flags[@]}" -buildvcs=true -ldflags='-s -w' -o "$work/tandemq" ./cmd/tandemq
	# The go command takes the version from git's tags. Without a repository there is none.
	version=$("$go" version -m "$work/tandemq" | awk '$1 == "mod" {print $3 ~ /^v/ ? substr($3, 2) : "0.0.0-devel"}')
	name=tandemq_${version}_${GOOS}_$GOARCH
	install -Dm755 -t "$work/$name" "$work/tandemq"
	install -Dm644 -t "$work/$name" README.md
	install -Dm644 -t "$work/$name/docs" docs/*.*
	notices >"$work/$name/NOTICES"
	tar -C "$work" --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" -c "$name" | gzip -n >"$work/out/$name.tar.gz"
	if [[ $GOOS == linux ]]; then
		debian "$work/$name"
	fi
done

(cd "$work/out" && sha256sum tandemq_* >SHA256SUMS)
rm -f "$out"/tandemq_*.{tar.gz,deb}
mv "$work"/out/* "$out"
cat "$out/SHA256SUMS"
