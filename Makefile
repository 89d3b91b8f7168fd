# `make` builds build/pgkeyset and installs nothing.
BUILD ?= build
CFLAGS ?= -O2 -g
VERSION := 0.1.0

ROOMS := base conf parser rewrite proxy
PACKAGES := libuv openssl inih jansson libxxhash libprotobuf-c
WARNINGS := -Wall -Wextra -Wshadow -Wconversion -Wstrict-prototypes -Wmissing-prototypes -Wformat=2 -Wvla \
	-Wundef -Wwrite-strings -Werror
PROJECT_CFLAGS = -std=gnu11 -D_GNU_SOURCE -DPGKEYSET_VERSION='"$(VERSION)"' -I. -I$(BUILD) -pthread \
	$(WARNINGS) $(shell pkg-config --cflags $(PACKAGES))
LIBS = $(shell pkg-config --libs $(PACKAGES)) -lpg_query -lhttp_parser -pthread

SOURCES := $(sort $(shell find $(ROOMS) -name '*.c'))
OBJECTS := $(SOURCES:%.c=$(BUILD)/%.o)
LIBRARY_OBJECTS := $(filter-out $(BUILD)/proxy/main.o,$(OBJECTS))
EMBEDDED := $(patsubst %,$(BUILD)/%.inc,$(shell find $(ROOMS) -name '*.sql' -o -name '*.html'))
UNIT_OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(wildcard tests/unit/*.c))

.PHONY: all clean
.DELETE_ON_ERROR:
.SECONDARY: $(EMBEDDED)

all: $(BUILD)/pgkeyset

$(BUILD)/pgkeyset: $(OBJECTS)
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LIBS)

$(BUILD)/unit: $(UNIT_OBJECTS) $(LIBRARY_OBJECTS)
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LIBS) $(shell pkg-config --libs check)

$(BUILD)/%.o: %.c | $(EMBEDDED)
	@mkdir -p $(@D)
	$(CC) $(PROJECT_CFLAGS) $(CPPFLAGS) $(CFLAGS) -MMD -MP -c -o $@ $<

# A file's bytes as one string literal: static const char page[] = #include "proxy/admin/page.html.inc"
$(BUILD)/%.inc: %
	@mkdir -p $(@D)
	od -An -v -tx1 $< | sed 's/ /\\x/g; s/.*/"&"/' >$@

clean:
	rm -rf $(BUILD)

-include $(OBJECTS:.o=.d) $(UNIT_OBJECTS:.o=.d)
