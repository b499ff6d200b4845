"""Speed, memory and endurance, measured. Run each as `python -m benchmarks.NAME`."""
