"""A studio of the tests' own, on a free port of loopback, and ways to talk to it."""

import http.client
import json
import re
import struct
import subprocess
import sys
from urllib.parse import urlsplit

GRID = """\
# Written by the district's office.
name: Flu in the district
until: 40
states:
  S: {label: Susceptible}
  I: {label: Infected}   # with fever
  R: {label: Recovered}
infected: [I]
parameters:
  beta: 0.1 # passing it on
  c: 0.2
cells:
  grid: [30, 30]
contacts:
  near: {moore: 1, border: periodic}
rules:
  # The usual two.
  - {from: S, to: I, probability: contagion(beta)}
  - {from: I, to: R, probability: c}
initial:
  I: 5
"""


def frames(answer):
    """Yield each frame's content, with its arrays as bytes."""
    is_last = False
    while not is_last:
        is_last, size, more = struct.unpack("<?II", answer.read(9))
        text, tail = answer.read(size), answer.read(more)
        yield json.loads(
            text,
            object_hook=lambda own, tail=tail: (
                tail[own["at"] :][: own["size"]] if "$" in own else own
            ),
        )


class Studio:
    def __init__(self, folder, *words, start=("-m", "epicell")):
        self.folder = folder
        self.process = subprocess.Popen(
            [sys.executable, "-P", *start, "studio", "--no-browser", "--port", "0", *words],
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        self.url = re.search(r"http\S+", self.process.stdout.readline())[0]
        self.port, self.path = urlsplit(self.url).port, urlsplit(self.url).path

    def stop(self):
        """Return what it wrote on standard error."""
        self.process.terminate()
        return self.process.communicate(timeout=60)[1]

    def send(self, method, path, body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=200)
        connection.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
        answer = connection.getresponse()
        answer.hang_up = lambda: (answer.close(), connection.close())
        return answer

    def post(self, name, **body):
        return self.send("POST", f"{self.path}api/{name}", json.dumps(body))

    def ask(self, name, **body):
        return [*frames(self.post(name, **body))][-1]

    def task(self, name, text=GRID, **body):
        return self.ask(f"task/{name}", **{"place": "folder/m.yaml", "text": text} | body)
