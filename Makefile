# The Debian packages that hold the programs which Loris and its tests call.
RUN_NEEDS  := fusermount3:fuse3
TEST_NEEDS := $(RUN_NEEDS) git:git rsync:rsync setfacl:acl sqlite3:sqlite3 losetup:mount addpart:util-linux mkfs.ext4:e2fsprogs
TEST_NEEDS += dpkg-deb:dpkg unshare:util-linux zsh:zsh fish:fish groff:groff-base systemd-analyze:systemd chromium:chromium
TEST_NEEDS += getfattr:attr findmnt:util-linux ssh:openssh-client sshd:openssh-server
LINT       := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
# The S3 server of the tests, in the place where they look for it.
S3_VERSION := $(file < internal/testrig/s3test/versitygw.version)
S3_SERVER  := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/loris/versitygw-$(S3_VERSION)/versitygw
SOAK       ?= 20
TIME       ?= 10m
BENCH      ?= Peers
FUZZTIME   ?= 20s
# make race runs the packages that have goroutines, without their long sequential tests.
RACE_PACKAGES = $(filter-out %/physical/internal/core,$(shell go list ./cache/... ./logical/... ./naming/... ./physical/... ./internal/wiring/...)) \
	./plugins ./plugins/internal/history
RACE_SKIP    := Conformance|PowerCut|Model|ManySmallFiles|Fuzz|TestRepair
# Of these packages, which are slow under the race detector, it runs the concurrent tests.
RACE_SLOW_PACKAGES := ./tests/pool ./cache ./logical ./physical/internal/core
RACE_SLOW_TESTS    := Conformance/./Concurrent|Chaos/seed_[01]$$|ProgramsBeside/seed_[01]$$|CommandsBeside/seed_[01]$$|MoveBeside|Reader|UnderLoad|BusyModule

PREFIX  ?= /usr/local
BINDIR  ?= $(PREFIX)/bin
DATADIR ?= $(PREFIX)/share
UNITDIR ?= $(PREFIX)/lib/systemd/system
# mount and umount look for their helpers in /sbin alone, of which /usr/sbin is another name.
HELPERDIR ?= $(if $(filter /usr/local,$(PREFIX)),/sbin,$(PREFIX)/sbin)
# The version comes from git, where that works.
STAMP    = -buildvcs=$(shell git log -1 >/dev/null 2>&1 && echo auto || echo false)
BINARY  := bin/loris
HELPERS := mount.loris umount.fuse.loris umount.fuseblk.loris
UNITS   := $(notdir $(wildcard packaging/systemd/*))

export PATH := $(PATH):/usr/sbin:/sbin

# $(call install,PROGRAM:PACKAGE ...) installs the packages whose programs are missing.
define install
	@missing=; for need in $(1); do command -v $${need%%:*} >/dev/null || missing="$$missing $${need##*:}"; done; \
	if [ -n "$$missing" ]; then \
		sudo=; [ "$$(id -u)" = 0 ] || sudo=sudo; \
		echo "Installing$$missing"; \
		$$sudo apt-get update -qq && $$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y $$missing; \
	fi
endef

.PHONY: install install-files uninstall deb
.PHONY: build demo test-programs test lint race soak seeds fuzz bench clean

build:
	go build $(STAMP) -o bin/loris ./cmd/loris

# sudo may not find go. Then this installs what make has built.
install: $(if $(shell command -v go),build)
	@$(MAKE) --no-print-directory install-files

install-files:
	install -D -m 755 "$(BINARY)" "$(DESTDIR)$(BINDIR)/loris"
	umask 022 && mkdir -p "$(DESTDIR)$(HELPERDIR)" "$(DESTDIR)$(UNITDIR)" "$(DESTDIR)$(DATADIR)/man/man1"
	for helper in $(HELPERS); do \
		ln -sf "$(if $(filter $(dir $(BINDIR))sbin,$(HELPERDIR)),../$(notdir $(BINDIR)),$(BINDIR))/loris" "$(DESTDIR)$(HELPERDIR)/$$helper" && \
		install -D -m 644 packaging/mount.loris.8 "$(DESTDIR)$(DATADIR)/man/man8/$$helper.8" || exit 1; \
	done
	umask 022 && for unit in $(UNITS); do \
		sed 's|@BINDIR@|$(BINDIR)|' packaging/systemd/$$unit >"$(DESTDIR)$(UNITDIR)/$$unit" || exit 1; \
	done
	umask 022 && "$(BINARY)" __manual >"$(DESTDIR)$(DATADIR)/man/man1/loris.1"
	install -D -m 644 packaging/completions/loris.bash "$(DESTDIR)$(DATADIR)/bash-completion/completions/loris"
	install -D -m 644 packaging/completions/loris.zsh "$(DESTDIR)$(DATADIR)/zsh/site-functions/_loris"
	install -D -m 644 packaging/completions/loris.fish "$(DESTDIR)$(DATADIR)/fish/vendor_completions.d/loris.fish"
	install -D -m 644 -t "$(DESTDIR)$(DATADIR)/doc/loris" README.md
	install -D -m 644 -t "$(DESTDIR)$(DATADIR)/doc/loris/docs" docs/*.md

uninstall:
	rm -f "$(DESTDIR)$(BINDIR)/loris" $(HELPERS:%="$(DESTDIR)$(HELPERDIR)/%") $(UNITS:%="$(DESTDIR)$(UNITDIR)/%")
	rm -f $(patsubst %,"$(DESTDIR)$(DATADIR)/%",man/man1/loris.1 $(HELPERS:%=man/man8/%.8) \
		bash-completion/completions/loris zsh/site-functions/_loris fish/vendor_completions.d/loris.fish)
	rm -rf "$(DESTDIR)$(DATADIR)/doc/loris"

deb:
	bash packaging/deb/build.sh bin $(STAMP)

demo: build
	$(call install,$(RUN_NEEDS))
	bash tests/demo.sh bin/loris

$(S3_SERVER):
	GOBIN=$(@D) go install github.com/versity/versitygw/cmd/versitygw@$(S3_VERSION)

test-programs:
	$(call install,$(TEST_NEEDS))

# ./tests comes first, as it takes longest. Its tests often wait, so four run at once.
test: test-programs $(S3_SERVER)
	go test -parallel 4 -timeout 18m ./tests ./...

lint:
	go vet ./...
	go run $(LINT) run ./...

# The race detector needs a C compiler.
race: export CGO_ENABLED = 1
race: test-programs
	$(call install,gcc:build-essential)
	go test -race -short -vet=off -timeout 6m -skip '$(RACE_SKIP)' $(RACE_PACKAGES)
	go test -race -short -vet=off -timeout 6m -run '$(RACE_SLOW_TESTS)' $(RACE_SLOW_PACKAGES)
	$(MAKE) --no-print-directory soak RACE=1 TIME=0s SEED=1 LIMIT=6m

# RACE=1 runs the daemon under the race detector.
soak: test-programs
	go build $(if $(RACE),-race) $(STAMP) -o bin/loris-soak ./cmd/loris
	LORIS_TEST_BINARY=$(CURDIR)/bin/loris-soak go test -count=1 -timeout $(or $(LIMIT),0) -v -run '^TestSoak$$' ./tests -soak $(TIME) -seed $(or $(SEED),$$(date +%s))

# SOAK times as many seeds as the tests take: 10,000 power cuts by default.
seeds: test-programs $(S3_SERVER)
	LORIS_SOAK=$(SOAK) go test -count=1 -timeout 12h ./tests/... ./naming

fuzz:
	@for package in $$(go list ./...); do \
		for target in $$(go test -list '^Fuzz' $$package | grep '^Fuzz'); do \
			go test -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZTIME) $$package || exit 1; \
		done; \
	done

# BENCH is a pattern of benchmarks' names; a dot runs them all.
bench:
	$(call install,$(RUN_NEEDS) fio:fio btrfs:btrfs-progs)
	go test -p 1 -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 0 -v ./...

clean:
	rm -rf bin
