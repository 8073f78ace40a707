#!/usr/bin/env bash
# Shows tiering at work on emulated devices, with redundancy on and without any command.
# Its data is the Go toolchain.
set -euo pipefail

loris=$(realpath "$1")
compiler=$(go env GOTOOLDIR)/compile
sources=$(go env GOROOT)/src/net/http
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

remount() {
	"$loris" umount "$mnt"
	"$loris" mount demo "$mnt"
}

# fact prints one line of what explain says of a file.
fact() { "$loris" explain "$mnt/$1" | sed -n "s/^$2: *//p"; }

# look_up reads blocks at random from the compiler's first 16 MiB, and never the same one twice.
look_up() {
	local start
	start=$(now)
	sed -n "$((200 * $1 + 1)),+199p" "$work/blocks" |
		perl -e 'open F, "<", shift or die $!; sysseek(F, 4096 * $_, 0) && sysread(F, my $block, 4096) or die $! for <STDIN>' "$mnt/compiler"
	printf '%-16s %5d ms   from flash: %s\n' "$2" $(($(now) - start)) "$(fact compiler 'From flash')"
}

say "Making a pool with parity, of an emulated SSD and four emulated disks"
cd "$work"
mkdir "$mnt"
shuf -i 0-4095 --random-source="$compiler" >blocks
"$loris" create demo --raid parity:3+1 ssd,size=128M,class=ssd,emulate=ssd disk{1,2,3,4},size=256M,class=hdd,emulate=hdd
"$loris" mount demo "$mnt"

say "Copying in the compiler and an archive, and reading the archive through, as a backup would"
cp "$compiler" "$mnt/compiler"
tar -C "$sources" -chf archive.tar .
cp archive.tar "$mnt/archive.tar"
remount
cmp archive.tar "$mnt/archive.tar"
for file in compiler archive.tar; do
	printf '%-12s survives %s; from flash: %s\n' "$file" "$(fact "$file" Survives)" "$(fact "$file" 'From flash')"
done

say "Reading 200 random blocks of the compiler, and others each time"
look_up 0 "first time"
look_up 1 "second time"
remount
look_up 2 "after a restart"

say "Where the compiler is now, and why"
"$loris" explain "$mnt/compiler" | sed "s|$mnt/||"

say "Pulling a disk"
"$loris" umount "$mnt"
rm disk1
"$loris" mount demo "$mnt"
cmp "$compiler" "$mnt/compiler"
cmp archive.tar "$mnt/archive.tar"
echo "Both files read back unchanged."
