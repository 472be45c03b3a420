#include "calls/harness.h"

#include <benchmark/benchmark.h>

int main(int argc, char **argv) {
    for (const microbenchmark *entry = microbenchmarks; entry->name; entry++) {
        benchmark::RegisterBenchmark(entry->name, [entry](benchmark::State &state) {
            while (state.KeepRunningBatch(BATCH))
                entry->run(entry->size);
        });
    }
    benchmark::Initialize(&argc, argv);
    benchmark::RunSpecifiedBenchmarks();
}
