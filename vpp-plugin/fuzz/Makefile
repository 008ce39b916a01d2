# The core's fuzzer, under AddressSanitizer and UBSan. fuzz.h says how it works.
BUILD ?= ../../build/fuzz
SECONDS ?= 60

SOURCES := $(filter-out replay.c %_go.c,$(wildcard *.c ../core/*.c))
HEADERS := $(wildcard *.h ../core/*.h)
FLAGS := -std=gnu11 -g -fno-omit-frame-pointer -Wall -Wextra -Werror -Wno-missing-field-initializers \
	-fsanitize=address,undefined -fno-sanitize-recover=all

.PHONY: run

# Goes on from the inputs of earlier runs. An input that fails is saved as $(BUILD)/crash-*, which
# $(BUILD)/fuzzer runs again if it is given the file.
run: $(BUILD)/fuzzer
	mkdir -p $(BUILD)/corpus
	$< $(BUILD)/corpus -max_total_time=$(SECONDS) -max_len=2048 -len_control=0 -timeout=60 \
		-artifact_prefix=$(BUILD)/ -print_final_stats=1

$(BUILD)/fuzzer: $(SOURCES) $(HEADERS)
	@command -v clang >/dev/null || { echo 'libFuzzer needs the packages clang and libclang-rt-dev' >&2; exit 1; }
	mkdir -p $(BUILD)
	clang $(FLAGS) -O2 -fsanitize=fuzzer $(SOURCES) -o $@

# The same without libFuzzer, for any compiler with the sanitizers.
$(BUILD)/replay: replay.c $(SOURCES) $(HEADERS)
	mkdir -p $(BUILD)
	$(CC) $(FLAGS) replay.c $(SOURCES) -o $@
