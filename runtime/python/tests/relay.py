"""Imports generated packages, then decodes and encodes messages with them. The generator's tests run it."""

import base64
import importlib
import json
import sys

from pluginart import to_json


def main() -> None:
    job = json.load(sys.stdin)
    packages = {name: importlib.import_module(name) for name in job["hashes"]}
    assert {name: package.CONTRACT_HASH for name, package in packages.items()} == job["hashes"]
    replies = []
    for package, table, data in job["messages"]:
        codec = packages[package]._CONTRACT.codec(table)
        try:
            value = codec.decode(base64.b64decode(data))
            replies.append({"Message": base64.b64encode(codec.encode(value)).decode(), "JSON": to_json(value)})
        except Exception as error:
            error.add_note(f"in {table} of {package}")
            raise
    json.dump(replies, sys.stdout)


if __name__ == "__main__":
    main()
