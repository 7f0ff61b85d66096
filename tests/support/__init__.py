"""Models and checks that several files of tests share. Some benchmarks use them too."""
