"""Calls the UC API with the HTTP client of PyPI's evaics, and prints what it saw.

Usage: KEY=SECRET eva_client.py URL
"""

import json
import os
import sys

from evaics.client import HttpClient
from evaics.exceptions import FunctionFailed

url, key, lamp = sys.argv[1], os.environ["KEY"], "unit:hall/lamp"
by_key = HttpClient(url).api_key(key)
by_login = HttpClient(url).credentials("admin", key)

seen = {"system": by_key.call("test")["system"]}
seen["action"] = by_login.call("action", {"i": lamp, "s": 1, "w": 110})["status"]
seen["token"] = by_login.token[:6]
seen["status"] = by_login.call("state", {"i": lamp})["status"]
try:
    by_key.call("state", {"i": "unit:hall/none"})
except FunctionFailed as error:
    # It knows only the error codes of EVA ICS 4.
    seen["error"] = str(error).split(";")[0]
print(json.dumps(seen))
