# `make` builds build/pgkeyset and installs nothing. docs/development.md describes the other targets.
BUILD ?= build
CFLAGS ?= -O2 -g -D_FORTIFY_SOURCE=2 -fstack-protector-strong
LDFLAGS ?= -Wl,-z,relro,-z,now
WERROR ?= -Werror
JOBS ?= $(shell nproc)
VERSION := 0.1.0

ROOMS := base conf parser rewrite proxy
PACKAGES := libuv openssl inih jansson libxxhash libprotobuf-c libidn hiredis libpq
WARNINGS := -Wall -Wextra -Wshadow -Wconversion -Wstrict-prototypes -Wmissing-prototypes -Wformat=2 -Wvla \
	-Wundef -Wwrite-strings $(WERROR)
PROJECT_CFLAGS = -std=gnu11 -D_GNU_SOURCE -DPGKEYSET_VERSION='"$(VERSION)"' -I. -I$(BUILD) -pthread \
	$(WARNINGS) $(shell pkg-config --cflags $(PACKAGES))
LIBS = $(shell pkg-config --libs $(PACKAGES)) -lpg_query -lhttp_parser -pthread
LINK = @echo LD $@ && $(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LIBS)

SOURCES := $(sort $(shell find $(ROOMS) -name '*.c' 2>/dev/null))
OBJECTS := $(SOURCES:%.c=$(BUILD)/%.o)
LIBRARY_OBJECTS := $(filter-out $(BUILD)/proxy/main.o,$(OBJECTS))
EMBEDDED := $(patsubst %,$(BUILD)/%.inc,$(shell find $(ROOMS) -name '*.sql' -o -name '*.html' -o -name '*.js' 2>/dev/null))
UNIT_OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(wildcard tests/unit/*.c))

PYTHON := PYTHONPATH=tests/e2e /usr/bin/python3 -B
NEED := scripts/packages install build
SUBMAKE = $(MAKE) --no-print-directory $(if $(findstring -j,$(MAKEFLAGS)),,-j$(JOBS))

.PHONY: all clean
.DELETE_ON_ERROR:
.SECONDARY: $(EMBEDDED)

all: $(BUILD)/pgkeyset

$(BUILD)/pgkeyset: $(OBJECTS)
	$(LINK)

$(BUILD)/pgkeyset-starved: $(OBJECTS) $(BUILD)/tests/e2e/starve.o
	$(LINK)

$(BUILD)/unit: $(UNIT_OBJECTS) $(LIBRARY_OBJECTS)
	$(LINK) $(shell pkg-config --libs check)

$(BUILD)/%.o: %.c | $(BUILD)/libraries-found $(EMBEDDED)
	@mkdir -p $(@D)
	@echo CC $@
	@$(CC) $(PROJECT_CFLAGS) $(CPPFLAGS) $(CFLAGS) -MMD -MP -c -o $@ $<

# A file's bytes as one string literal: static const char page[] = #include "proxy/admin/page.html.inc"
$(BUILD)/%.inc: %
	@mkdir -p $(@D)
	@od -An -v -tx1 $< | sed 's/ /\\x/g; s/.*/"&"/' >$@

# The compiler is asked, not dpkg, so that libraries from any source will do.
$(BUILD)/libraries-found:
	@pkg-config --print-errors --exists $(PACKAGES) && \
		$(CC) $(CPPFLAGS) -E $(addprefix -include ,pg_query.h http_parser.h uthash.h) -xc /dev/null >/dev/null || \
		{ echo "Missing packages: $$(scripts/packages missing build)"; echo "To install them: $(NEED)"; exit 1; } >&2
	@mkdir -p $(@D) && touch $@

clean:
	rm -rf $(BUILD)

-include $(OBJECTS:.o=.d) $(wildcard $(BUILD)/tests/*/*.d)

# Installing

.PHONY: install uninstall deb

PREFIX ?= /usr/local
SYSCONFDIR ?= $(if $(filter /usr /usr/local,$(PREFIX)),,$(PREFIX))/etc
BINDIR ?= $(PREFIX)/bin
MANDIR ?= $(PREFIX)/share/man
DOCDIR ?= $(PREFIX)/share/doc/pgkeyset
DATADIR ?= $(PREFIX)/share/pgkeyset
UNITDIR ?= $(PREFIX)/lib/systemd/system
SYSUSERSDIR ?= $(PREFIX)/lib/sysusers.d
DOCS := $(wildcard README.md docs/*.*)
MONITORING := alerts.yml grafana.json
CONFIG := $(DESTDIR)$(SYSCONFDIR)/pgkeyset/pgkeyset.ini
FILL_IN = sed $(foreach name,VERSION BINDIR SYSCONFDIR DOCDIR DATADIR,-e 's|@$(name)@|$($(name))|g')

install: $(BUILD)/pgkeyset
	install -D $< '$(DESTDIR)$(BINDIR)/pgkeyset'
	$(FILL_IN) packaging/pgkeyset.1 | install -Dm644 /dev/stdin '$(DESTDIR)$(MANDIR)/man1/pgkeyset.1'
	$(FILL_IN) packaging/pgkeyset.service | install -Dm644 /dev/stdin '$(DESTDIR)$(UNITDIR)/pgkeyset.service'
	install -Dm644 packaging/pgkeyset.socket '$(DESTDIR)$(UNITDIR)/pgkeyset.socket'
	install -Dm644 -t '$(DESTDIR)$(DATADIR)' $(MONITORING:%=packaging/monitoring/%)
	install -Dm644 packaging/pgkeyset.sysusers '$(DESTDIR)$(SYSUSERSDIR)/pgkeyset.conf'
	@for doc in $(DOCS); do install -Dm644 $$doc '$(DESTDIR)$(DOCDIR)'/$$doc || exit; done
	test -e '$(CONFIG)' || install -Dm644 conf/pgkeyset.ini '$(CONFIG)'

# The configuration stays.
uninstall:
	rm -f '$(DESTDIR)$(BINDIR)/pgkeyset' '$(DESTDIR)$(MANDIR)/man1/pgkeyset.1' \
		'$(DESTDIR)$(UNITDIR)/pgkeyset.service' '$(DESTDIR)$(SYSUSERSDIR)/pgkeyset.conf' \
		'$(DESTDIR)$(UNITDIR)/pgkeyset.socket' $(MONITORING:%='$(DESTDIR)$(DATADIR)/%') \
		$(DOCS:%='$(DESTDIR)$(DOCDIR)/%')

deb:
	@$(NEED) deb
	@scripts/build-deb $(VERSION) $(BUILD) Makefile $(wildcard $(ROOMS)) $(DOCS) packaging scripts

# Showing and measuring

.PHONY: demo bench

demo:
	@$(NEED) server
	@$(SUBMAKE) -s
	@PGKEYSET=$(BUILD)/pgkeyset $(PYTHON) scripts/demo.py

bench:
	@$(NEED) server bench
	@$(SUBMAKE) -s
	@PGKEYSET=$(BUILD)/pgkeyset $(PYTHON) tests/bench/bench.py --output $(BUILD)/bench $(BENCH_FLAGS) $(ROWS)

# Tests

.PHONY: test test-tools test-plain test-asan test-tsan test-faults run-tests test-versions soak soak-shifts
.PHONY: test-package lint run-linters

SANITIZE := -O1 -g -fno-omit-frame-pointer -fno-sanitize-recover=all -fsanitize=
# GCC 12's sanitizers cannot start under the wider address randomization of recent kernels.
FIXED_ADDRESSES = $(shell setarch -R true 2>/dev/null && echo setarch -R)
PYTEST = $(PYTHON) -m pytest -q -n $(JOBS) $(PYTEST_FLAGS)
NODE_MODULES := $(patsubst %/package.json,%/node_modules,$(wildcard tests/e2e/clients/package.json))

test: test-tools
	@for build in plain asan tsan; do $(MAKE) --no-print-directory -o test-tools test-$$build || exit; done

test-tools:
	@$(NEED) server test npm
	@$(if $(NODE_MODULES),$(SUBMAKE) -s $(NODE_MODULES))

%/node_modules: %/package.json
	npm install --no-audit --no-fund --no-package-lock --ignore-scripts --prefix $*
	@touch $@

test-plain: test-tools
	@$(SUBMAKE) run-tests

test-asan: test-tools
	@$(FIXED_ADDRESSES) $(SUBMAKE) run-tests BUILD=$(BUILD)/asan CFLAGS='$(SANITIZE)address,undefined'

test-tsan: test-tools
	@$(FIXED_ADDRESSES) $(SUBMAKE) run-tests BUILD=$(BUILD)/tsan CFLAGS='$(SANITIZE)thread' MARKED='-m threads'

test-faults:
	@EVERY_FAULT=1 $(MAKE) --no-print-directory test-asan PYTEST_FLAGS='$(PYTEST_FLAGS) tests/e2e/protocol/test_faults.py'

run-tests: $(BUILD)/unit $(BUILD)/pgkeyset $(BUILD)/pgkeyset-starved
	$(BUILD)/unit
	PGKEYSET=$(BUILD)/pgkeyset $(PYTEST) $(MARKED)

VERSIONS ?= 14 15 16 17 18
test-versions: test-tools
	@$(SUBMAKE) all $(BUILD)/pgkeyset-starved
	scripts/test-versions '$(VERSIONS)' env PGKEYSET=$(BUILD)/pgkeyset $(PYTEST)

soak:
	@$(NEED) server test
	@$(SUBMAKE) -s
	SOAK_LISTINGS=1000000 SOAK_STATEMENTS=100000 PGKEYSET=$(BUILD)/pgkeyset \
		$(PYTHON) -m pytest -q -s $(PYTEST_FLAGS) tests/e2e/operating/test_soak.py

SOAK_PAGES ?= 1000000
soak-shifts:
	@$(NEED) server test
	@$(SUBMAKE) -s
	SOAK_PAGES=$(SOAK_PAGES) PGKEYSET=$(BUILD)/pgkeyset \
		$(PYTHON) -m pytest -q -s $(PYTEST_FLAGS) tests/e2e/consistency/test_shifts_soak.py

test-package:
	@$(NEED) server deb package
	$(PYTHON) -m pytest -q $(PYTEST_FLAGS) tests/package

lint:
	@$(NEED) lint fuzz
	@$(SUBMAKE) run-linters

run-linters: $(EMBEDDED)
	@TIDY_FLAGS='$(subst ',,$(PROJECT_CFLAGS))' scripts/lint $(FILES)

# Fuzzing

.PHONY: fuzz run-fuzzers

FUZZERS ?= $(patsubst tests/fuzz/fuzz_%.c,%,$(wildcard tests/fuzz/fuzz_*.c))
FUZZ_RUNS ?= 10000

fuzz:
	@$(NEED) server fuzz
	@$(SUBMAKE) -s
	@PGKEYSET=$(BUILD)/pgkeyset $(FIXED_ADDRESSES) $(SUBMAKE) -s run-fuzzers BUILD=$(BUILD)/fuzz CC=clang \
		CFLAGS='$(SANITIZE)address,undefined,fuzzer-no-link'

run-fuzzers: $(FUZZERS:%=run-fuzzer-%)

run-fuzzer-%: $(BUILD)/fuzz_%
	$(PYTHON) tests/fuzz/seeds.py $* $<.seeds
	scripts/fuzz $< $(if $(FUZZ_SECONDS),-max_total_time=$(FUZZ_SECONDS),-runs=$(FUZZ_RUNS) -seed=1)

.PRECIOUS: $(BUILD)/fuzz_% $(BUILD)/%.o
$(BUILD)/fuzz_%: $(BUILD)/tests/fuzz/fuzz_%.o $(BUILD)/tests/fuzz/fuzz.o $(BUILD)/library.a
	$(LINK) -fsanitize=fuzzer

$(BUILD)/library.a: $(LIBRARY_OBJECTS) $(BUILD)/tests/unit/stub_host.o
	rm -f $@ && $(AR) rcs $@ $^
