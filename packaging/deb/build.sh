#!/usr/bin/env bash
# Builds a Debian package in a folder, with any further arguments for go build.
# Run it through make deb.
set -euo pipefail
umask 022

out=$1
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root
doc=$root/usr/share/doc/loris

go build "${@:2}" -ldflags='-s -w' -o "$work/loris" ./cmd/loris
make --no-print-directory -s install-files BINARY="$work/loris" DESTDIR="$root" PREFIX=/usr UNITDIR=/lib/systemd/system

# A tilde sorts before the release that it leads to, and a hyphen would begin a Debian revision.
version=$("$work/loris" version | awk '{ sub("-", "~", $2); gsub("-", ".", $2); print $2 }')
architecture=$(dpkg --print-architecture)
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH

# Whoever builds the package answers for it.
name=${DEBFULLNAME:-$(git config user.name 2>/dev/null || id -un)}
email=${DEBEMAIL:-$(git config user.email 2>/dev/null || echo "$(id -un)@$(uname -n)")}

depends=fuse3
if ldd "$work/loris" >/dev/null 2>&1; then
	depends="$depends, libc6 (>= $(getconf GNU_LIBC_VERSION | cut -d ' ' -f 2))"
fi

# The program contains these modules, whose licences ask to be passed on.
{
	echo "Go $(go env GOROOT)"
	go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/loris | sort -u
} | while read -r module folder; do
	find -H "$folder" -maxdepth 1 -type f \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) | sort | while read -r file; do
		printf '==> %s: %s <==\n\n%s\n\n' "$module" "${file##*/}" "$(cat "$file")"
	done
done >"$doc/third-party"

cat >"$doc/changelog" <<END
loris ($version) unstable; urgency=medium

  * Built from the sources. Their git history lists the changes.

 -- $name <$email>  $(date -R -u -d "@$SOURCE_DATE_EPOCH")
END
gzip -9n "$doc/changelog" "$doc/third-party" "$root"/usr/share/man/man?/*
install -m 644 packaging/deb/copyright "$doc"
install -D -m 644 packaging/deb/lintian-overrides "$root/usr/share/lintian/overrides/loris"
# Debian's zsh looks here.
mv "$root/usr/share/zsh/site-functions" "$root/usr/share/zsh/vendor-completions"

size=$(du -sk --apparent-size "$root" | cut -f 1)
mkdir "$root/DEBIAN"
(cd "$root" && find usr lib -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums)
cat - packaging/deb/control >"$root/DEBIAN/control" <<END
Package: loris
Version: $version
Architecture: $architecture
Maintainer: $name <$email>
Installed-Size: $size
Depends: $depends
END
mkdir -p "$out"
dpkg-deb --root-owner-group -Zgzip --build "$root" "$out/loris_${version}_$architecture.deb"
