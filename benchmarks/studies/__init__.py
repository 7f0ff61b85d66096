"""Statistical studies, which `make studies` runs. A package, so that names may repeat in tests/."""
