"""What tools/test runs: it builds the suites, runs them and counts their tests."""
