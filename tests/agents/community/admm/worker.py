"""What a process that hosts members runs. It is apart from the tests so that it imports no grid."""

import json
from dataclasses import asdict

from feederbook_agents.community.admm import Member, Signal

_MEMBERS = []


def move_in(days):
    _MEMBERS.extend(map(Member, days))


def answer(number, text):
    fields = json.loads(text)
    return json.dumps(asdict(_MEMBERS[number].answer(fields and Signal(**fields))))


def schedules():
    return [member.schedule for member in _MEMBERS]
