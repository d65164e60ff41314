"""The paper and other outside results, reproduced; and the benchmarks."""
