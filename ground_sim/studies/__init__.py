"""The paper's literal method, evaluation and benchmarks."""
