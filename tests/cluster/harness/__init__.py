"""Real Spinnaker and ZooKeeper processes for tests. conftest.py offers them as fixtures."""
