# make npm    the JavaScript package, in build/dist
#
# It is the client's engine, compiled to WebAssembly with no transport, in a TypeScript shell. All that npm
# installs goes to build/js, and the sources are copied there.

JS = src/bindings/js
NPM_PACKAGE = build/dist/xmlsync-$(CLIENT_VERSION).tgz
WASM_LIBRARIES = build/wasm/libraries

# $(JS)/wasm stands in for the first five. The others need no stand-in.
WASM_OMITTED = $(addprefix %/,store_sqlite.c posix.c xml/schema.c xml/entities.c work/files.c api/files.c \
	$(POSTGRES_FILES) $(HTTP_FILES))
WASM_SOURCES := $(filter-out $(WASM_OMITTED),$(LIBRARY_SOURCES)) $(sort $(wildcard $(JS)/wasm/*.c))
WASM_OBJS := $(WASM_SOURCES:%.c=build/wasm/obj/%.o)

# Debian's emcc finds its own JavaScript modules only so.
EMCC = NODE_PATH=/usr/share/nodejs emcc -Oz -flto
WASM_CFLAGS = -std=gnu11 -D_GNU_SOURCE -DXMLSYNC_VERSION='"$(CLIENT_VERSION)"' -DXMLSYNC_WITHOUT_POSTGRES \
	-DXMLSYNC_WITHOUT_HTTP -Wall -Isrc -I$(WASM_LIBRARIES)/include -I$(WASM_LIBRARIES)/include/libxml2

# Only the functions that the shell names are kept.
WASM_EXPORTS = _malloc _free _sbrk \
	$(sort $(shell grep -rohP '(?<="|exports\.)xmlsync_[a-z_]+' $(JS)/src | sed 's/^/_/'))
comma := ,

$(WASM_LIBRARIES)/lib/libjansson.a: $(JS)/build-libraries
	NODE_PATH=/usr/share/nodejs $< $(WASM_LIBRARIES)

build/wasm/obj/%.o: %.c build/wasm/flags.stamp | $(WASM_LIBRARIES)/lib/libjansson.a
	@mkdir -p $(@D)
	$(EMCC) $(WASM_CFLAGS) -MMD -MP -c -o $@ $<

build/wasm/xmlsync.wasm: $(WASM_OBJS) $(WASM_LIBRARIES)/lib/libjansson.a build/wasm/list.stamp
	$(EMCC) --no-entry -sALLOW_MEMORY_GROWTH -sTOTAL_STACK=2MB -sINITIAL_MEMORY=4MB -sFILESYSTEM=0 \
		-sERROR_ON_UNDEFINED_SYMBOLS=0 -sWARN_ON_UNDEFINED_SYMBOLS=0 \
		-sEXPORTED_FUNCTIONS=$(subst $() ,$(comma),$(WASM_EXPORTS)) \
		-o $@ $(WASM_OBJS) -L$(WASM_LIBRARIES)/lib -lxml2 -ljansson

# With "exports", Node would take build/js itself for the package xmlsync.
build/js/installed: $(JS)/package.json $(JS)/package-lock.json
	@mkdir -p $(@D)
	cp $^ $(JS)/.npmrc $(@D)
	cd $(@D) && npm ci --silent --ignore-scripts --no-audit --no-fund && npm pkg delete exports
	touch $@

$(NPM_PACKAGE): build/js/installed build/wasm/xmlsync.wasm $(wildcard $(JS)/src/*) $(JS)/tsconfig.json $(JS)/README.md $(JS)/pack
	$(JS)/pack $@

.PHONY: npm
npm:
	@test/tools/setup npm
	@test/tools/build $(NPM_PACKAGE)
	@echo $(NPM_PACKAGE)

build/wasm/flags.stamp: STAMP = $(EMCC) $(WASM_CFLAGS)
build/wasm/list.stamp: STAMP = $(WASM_OBJS) $(WASM_EXPORTS)

-include $(WASM_OBJS:.o=.d)
