# make, make install, make installcheck    the usual PGXS targets
# make client, make install-client         the client library and command; see src/client/client.mk
# make dist, make deb                      a source tarball and Debian packages, in build/dist
# make wheel, make npm                     the Python and JavaScript packages, in build/dist
# make example                             a web application on a throwaway server
# make demo [FILE=my.xml], make psql       try the extension on a throwaway server
# make shell                               the same, in a shell that has the xmlsync command
# make test [SUITES="unit pgtap"]          run the tests on a throwaway server
# make test-js, make lint-js               test and check the JavaScript package, in Node and Chromium
# make test-cassert, make test-valgrind    run the server's tests with assertions, or under Valgrind
# make lint, make format                   check and fix the style
#
# All but the first line install the Debian packages that they lack. PG_CONFIG picks a PostgreSQL.

.DEFAULT_GOAL := all

EXTENSION = xmlsync

# Not exported when it is only our default: the tools take PG_CONFIG for the user's choice.
PG_CONFIG ?= pg_config

CORE_SOURCES := $(sort $(wildcard src/core/*/*.c))
SOURCES := $(CORE_SOURCES) $(sort $(wildcard src/extension/*.c src/extension/*/*.c \
	src/extension/*/*/*.c))
SCHEMA := $(sort $(wildcard src/extension/schema/*/*.sql))

MODULE_big = xmlsync
OBJDIR = build/obj/$(VERSION)
OBJS = $(SOURCES:%.c=$(OBJDIR)/%.o)
# A new database takes the same updates as an old one, so the two cannot differ.
DATA_built = build/xmlsync--0.1.0.sql build/xmlsync--0.1.0--0.2.0.sql build/xmlsync--0.2.0--0.3.0.sql
DATA = src/extension/proxy/xmlsync_proxy.sql
EXTRA_CLEAN = build

REGRESS = $(sort $(basename $(notdir $(wildcard sql/*.sql))))
REGRESS_OPTS = --encoding=UTF8 --no-locale --load-extension=xmlsync --outputdir=build/regress
REGRESS_PREP = build/regress

PG_CPPFLAGS = -Isrc \
	$(if $(findstring --enable-cassert,$(shell $(PG_CONFIG) --configure 2>/dev/null)),-DXS_ASSERTIONS)
PG_CFLAGS = -std=gnu11 -Wno-declaration-after-statement -fvisibility=hidden
# The server's own libxml2: pkg-config may name another one.
SHLIB_LINK = $(filter -lxml2,$(LIBS)) -lzstd -lm
override with_llvm = no

SERVER_HEADERS := $(shell $(PG_CONFIG) --includedir-server 2>/dev/null)

ifneq ($(wildcard $(SERVER_HEADERS)/postgres.h),)
PGXS := $(shell $(PG_CONFIG) --pgxs)
include $(PGXS)
include src/package/toolchain.mk

$(OBJDIR)/%.o: %.c $(OBJDIR)/flags.stamp
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(CPPFLAGS) -MMD -MP -c -o $@ $<

$(DATA_built): $(SCHEMA) build/schema.stamp
	awk 'FNR == 1 && NR > 1 { print "" } { print }' \
		$(filter src/extension/schema/$(lastword $(subst --, ,$(basename $@)))/%,$(SCHEMA)) \
		$(ENDING) </dev/null >$@

# The script of 0.2.0 was released with the same ending as that of 0.1.0.
build/xmlsync--0.1.0--0.2.0.sql: ENDING = src/extension/schema/0.1.0/99-privileges.sql

$(shlib): build/obj/list.stamp

build/regress:
	mkdir -p $@

$(OBJDIR)/flags.stamp: STAMP = $(CC) $(CFLAGS) $(CPPFLAGS)
build/obj/list.stamp: STAMP = $(OBJS)
build/schema.stamp: STAMP = $(SCHEMA)

-include $(OBJS:.o=.d)
else
.PHONY: all install uninstall installcheck clean
all install uninstall installcheck:
	$(error "$(PG_CONFIG)" finds no server headers: run test/tools/setup, or set PG_CONFIG)
clean:
	rm -rf build xmlsync.so
endif

# A stamp is touched only when its STAMP changes, so that other flags or a removed file rebuild.
build/%.stamp: export STAMP_TEXT = $(STAMP)
build/%.stamp: FORCE
	@mkdir -p $(@D)
	@printf '%s\n' "$$STAMP_TEXT" | cmp -s - $@ || printf '%s\n' "$$STAMP_TEXT" >$@

.PHONY: FORCE demo psql shell test lint format

# A file name is not make syntax, even with a dollar sign in it.
demo: export DEMO_FILE := $(if $(filter command,$(origin FILE)),$(value FILE))
unexport FILE
demo:
	@test/demo/run $${DEMO_FILE:+"$$DEMO_FILE"}

psql:
	@test/tools/setup server
	@test/tools/with-server sh -c 'psql -Xqc "CREATE EXTENSION xmlsync" && exec psql'

shell:
	@test/tools/setup server client
	@test/tools/build client
	@test/tools/with-server test/demo/shell

# The count must be the last line even after a failure. In question mode make still runs a recipe
# marked "+", and passes on its status 1 without adding an error line.
ifeq ($(MAKECMDGOALS)$(findstring n,$(firstword -$(MAKEFLAGS))),test)
MAKEFLAGS += --question --no-print-directory
RUN_ANYWAY = +
endif
test:
	$(RUN_ANYWAY)@test/tools/setup test && test/tools/run-tests $(SUITES)

lint:
	@test/tools/setup lint
	@test/tools/lint

format:
	@test/tools/setup format
	@test/tools/list-sources c | xargs -r clang-format -i

include src/client/client.mk $(wildcard src/bindings/*/*.mk) src/package/package.mk $(wildcard test/*/*.mk)
