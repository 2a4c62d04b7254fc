# make fuzz [FUZZ_SECONDS=600] [FUZZ_TARGETS="xpath patch"]
#
# Runs the libFuzzer targets one after another, under AddressSanitizer and UBSan.  Each keeps its
# corpus and its log under build/fuzz, and also any input that made it fail; to see that failure
# again, run "build/fuzz/fuzz_NAME FILE".

FUZZ_NAMES := $(patsubst test/fuzz/fuzz_%.c,%,$(sort $(wildcard test/fuzz/fuzz_*.c)))
FUZZ_TARGETS ?= $(FUZZ_NAMES)
FUZZ_SECONDS ?= 600
FUZZ_CC ?= clang

FUZZ_SHARED := $(CORE_SOURCES) src/extension/documents/store/run_splices.c test/fuzz/driver.c \
	$(addprefix test/unit/,host.c document.c store.c)
FUZZ_OBJS := $(FUZZ_SHARED:%.c=build/fuzz/obj/%.o)
FUZZ_PROGRAMS := $(FUZZ_NAMES:%=build/fuzz/fuzz_%)

# This target is of the client, whose runtime takes the place of the driver and its host.
FUZZ_REPLY_SOURCES := $(wildcard src/core/base/*.c) src/client/net/http_body.c src/client/net/operations.c \
	$(addprefix src/client/runtime/,arena.c error.c failure.c json.c json_exact.c)
FUZZ_REPLY_OBJS := $(FUZZ_REPLY_SOURCES:%.c=build/fuzz/obj/%.o)

FUZZ_CFLAGS = -std=gnu11 -D_GNU_SOURCE -DXS_ASSERTIONS -g -O1 -Wall -fno-omit-frame-pointer \
	-fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all

build/fuzz/obj/%.o: %.c build/fuzz/flags.stamp
	@mkdir -p $(@D)
	$(FUZZ_CC) $(FUZZ_CFLAGS) -Isrc $$(xml2-config --cflags) -MMD -MP -c -o $@ $<

$(FUZZ_PROGRAMS): build/fuzz/%: build/fuzz/obj/test/fuzz/%.o build/fuzz/list.stamp
	$(FUZZ_CC) $(FUZZ_CFLAGS) -o $@ $(filter %.o,$^) $$(xml2-config --libs) -ljansson -lm

$(filter-out build/fuzz/fuzz_reply,$(FUZZ_PROGRAMS)): $(FUZZ_OBJS)
build/fuzz/fuzz_reply: $(FUZZ_REPLY_OBJS)

build/fuzz/flags.stamp: STAMP = $(FUZZ_CC) $(FUZZ_CFLAGS)
build/fuzz/list.stamp: STAMP = $(FUZZ_OBJS) $(FUZZ_REPLY_OBJS)

.PHONY: fuzz
fuzz:
	@test/tools/setup fuzz
	@$(MAKE) --silent --no-print-directory $(FUZZ_TARGETS:%=build/fuzz/fuzz_%)
	@test/fuzz/run $(FUZZ_SECONDS) $(FUZZ_TARGETS)

-include $(FUZZ_OBJS:.o=.d) $(FUZZ_REPLY_OBJS:.o=.d) $(FUZZ_NAMES:%=build/fuzz/obj/test/fuzz/fuzz_%.d)
