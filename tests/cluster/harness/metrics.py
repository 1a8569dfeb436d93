"""What a node serves at --metrics-listen."""

import http.client
import re

from .processes import PATIENCE, endpoint


def fetch(address, path, method="GET", **options):
    """The status and the text."""
    connection = http.client.HTTPConnection(*endpoint(address), timeout=PATIENCE)
    try:
        connection.request(method, path, **options)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def page(node, path):
    return fetch(node.settings["metrics_listen"], path)


class Metrics:
    """One scrape. `metrics("sstables", range=1)` sums the samples that have those labels."""

    def __init__(self, node):
        status, self.text = page(node, "/metrics")
        assert status == 200, self.text
        self.samples = [
            (name, dict(re.findall(r'(\w+)="([^"]*)"', labels)), float(value))
            for name, labels, value in re.findall(r"^(\w+)(\{.*\})? (\S+)$", self.text, re.M)]

    def __call__(self, name, **wanted):
        values = [value for found, labels, value in self.samples if found == f"spinnaker_{name}"
                  and all(labels[key] == str(text) for key, text in wanted.items())]
        assert values, f"there is no sample of {name} with {wanted}"
        return sum(values)

    @property
    def families(self):
        return set(re.findall(r"^# TYPE (\w+)", self.text, re.M))
