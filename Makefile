# The Debian packages that hold the programs which Loris and its tests call.
RUN_NEEDS  := fusermount3:fuse3
TEST_NEEDS := $(RUN_NEEDS) git:git rsync:rsync sqlite3:sqlite3 losetup:mount mkfs.ext4:e2fsprogs
LINT       := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
# The S3 server of the tests, in the place where they look for it.
S3_VERSION := $(file < internal/s3test/versitygw.version)
S3_SERVER  := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/loris/versitygw-$(S3_VERSION)/versitygw
SOAK       ?= 20
FUZZTIME   ?= 20s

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

.PHONY: build demo test lint soak fuzz bench clean

build:
	go build -o bin/loris ./cmd/loris

demo: build
	$(call install,$(RUN_NEEDS))
	bash tests/demo.sh bin/loris

$(S3_SERVER):
	GOBIN=$(@D) go install github.com/versity/versitygw/cmd/versitygw@$(S3_VERSION)

test: $(S3_SERVER)
	$(call install,$(TEST_NEEDS))
	go test -timeout 14m ./...

lint:
	go vet ./...
	go run $(LINT) run ./...

# SOAK times as many seeds as the tests take: 10,000 power cuts by default.
soak:
	$(call install,$(TEST_NEEDS))
	LORIS_SOAK=$(SOAK) go test -count=1 -timeout 12h ./tests/...

fuzz:
	@for package in $$(go list ./...); do \
		for target in $$(go test -list '^Fuzz' $$package | grep '^Fuzz'); do \
			go test -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZTIME) $$package || exit 1; \
		done; \
	done

bench:
	go test -run '^$$' -bench . -benchtime 1x -timeout 1h ./tests/...

clean:
	rm -rf bin
