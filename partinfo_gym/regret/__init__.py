"""What a buyer loses against a benchmark: one scorer, and the benchmarks that it uses."""
