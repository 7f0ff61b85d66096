"""Plain Python oracles, written from the definitions and sharing no code with slaq."""
