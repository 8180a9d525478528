"""Prints the compiler's input for the shipped contracts, asking for all that Slither reads."""

import json

from feederbook_deploy.compile import standard_input

request = standard_input()
outputs = [
    "abi",
    "metadata",
    "devdoc",
    "userdoc",
    "evm.bytecode",
    "evm.deployedBytecode",
    "evm.methodIdentifiers",
]
request["settings"]["outputSelection"] = {"*": {"*": outputs, "": ["ast"]}}
print(json.dumps(request))
