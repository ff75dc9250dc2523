"""Speed measurements. Run one from the project folder, on an idle machine: python -m benchmarks.NAME"""
