#!/usr/bin/env bash
# Shows tiering at work on emulated devices, with the Go toolchain as its data.
set -euo pipefail

loris=$(realpath "$1")
go=$(go env GOROOT)
work=$(mktemp -d)
mnt=$work/mnt
export LORIS_HOME=$work/state

clean_up() {
	cd /
	if mountpoint -q "$mnt"; then "$loris" umount "$mnt" || return; fi
	rm -rf --one-file-system "$work"
}
trap clean_up EXIT

say() { printf '\n== %s\n' "$*"; }
now() { date +%s%3N; }

read_sources() { sort -R --random-source="$work/sources" "$work/sources" | xargs -d '\n' cat >/dev/null; }

look_up() {
	RANDOM=1
	local blocks=$(($(stat -c %s "$mnt/compiler") / 4096))
	for _ in $(seq 200); do
		dd if="$mnt/compiler" of=/dev/null bs=4096 count=1 skip=$((RANDOM % blocks)) status=none
	done
}

# A round starts from a new mount, so that nothing comes from a cache.
round() {
	"$loris" umount "$mnt"
	"$loris" mount demo "$mnt"
	local start middle
	start=$(now)
	read_sources
	middle=$(now)
	look_up
	sources_ms=$((middle - start))
	lookups_ms=$(($(now) - middle))
}

devices_of() { "$loris" explain "$mnt/$1" | awk '/^[0-9]/ { print $NF }' | sort -u | paste -sd,; }

where() {
	for file in archive.tar compiler net/http/server.go; do
		"$loris" explain "$mnt/$file" | sed "s|$mnt/||"
		echo
	done
}

say "Making a pool of an emulated SSD and two emulated disks"
cd "$work"
mkdir "$mnt"
"$loris" create demo --raid none ssd,size=128M,emulate=ssd disk1,size=1G,emulate=hdd disk2,size=1G,emulate=hdd
"$loris" mount demo "$mnt"
"$loris" tier set demo policy=off >/dev/null

say "Copying in an archive that fills the SSD, and then the files that will be used"
tar -C "$go" -chf "$mnt/archive.tar" src
sync "$mnt/archive.tar"
cp -rL --no-preserve=mode "$go/src/net" "$mnt/net"
cp "$(go env GOTOOLDIR)/compile" "$mnt/compiler"
find "$mnt/net" -type f >"$work/sources"

say "Reading $(wc -l <"$work/sources") source files, and 200 random blocks of the compiler, three times"
round
round
round
sources_before=$sources_ms lookups_before=$lookups_ms
for file in archive.tar compiler net/http/server.go; do
	printf '%-20s is on %s\n' "$file" "$(devices_of "$file")"
done

say "Letting each file find its device"
"$loris" tier set demo policy=value >/dev/null
"$loris" tier run demo | sed -n '1,6p;$p'

say "Where the files are now, and why"
where
round

say "The same work, from a cold start"
printf '%-24s %9s %9s\n' '' before after
printf '%-24s %6d ms %6d ms\n' 'source files' "$sources_before" "$sources_ms" 'random blocks' "$lookups_before" "$lookups_ms"

say "The pool"
"$loris" status demo
