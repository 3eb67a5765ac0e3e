"""Reading an optimised HLO program: its kernels, the bytes that they move, and its faults.

A kernel's bytes are the sizes of its operands and results. Caches are ignored.
"""

import math
import re
from typing import NamedTuple

_KERNELS = {"fusion", "custom-call", "copy", "sort"}
_ARRAY = re.compile(r"\b(?:pred|[a-z]+(\d+))\[([\d,]*)\]")
_HEADING = re.compile(r"(ENTRY )?%(\S+) \(.*\{$")
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%(\S+) = (\(.*?\)|\S+) ([\w-]+)\((.*?)\)(.*)")
_HOST = re.compile(r'custom_call_target="[^"]*callback| (infeed|outfeed|send|recv)\(')


class Instruction(NamedTuple):
    name: str
    type: str
    operation: str
    operands: list[str]
    attributes: str

    @property
    def origin(self):
        """The scopes and the JAX primitive that it came from."""
        found = re.search(r'op_name="([^"]*)"', self.attributes)
        return found[1] if found else ""


class Loop(NamedTuple):
    """One trip of a loop, without the loops inside it."""

    origin: str
    kernels: int
    bytes: int
    trips: int | None
    """If the compiler knows how many there are. Otherwise each trip waits for the host."""
    inner: list["Loop"]


def bytes_of(type):
    return sum(
        max(1, int(bits or 8) // 8)
        * math.prod(int(length) for length in shape.split(",") if length)
        for bits, shape in _ARRAY.findall(type)
    )


class Program:
    def __init__(self, text):
        self.text = re.sub(r"/\*.*?\*/", "", text)
        self.computations = {}
        for line in self.text.splitlines():
            if heading := _HEADING.match(line):
                current = self.computations["entry" if heading[1] else heading[2]] = {}
            elif found := _INSTRUCTION.match(line):
                name, type, operation, operands, attributes = found.groups()
                operands = re.findall(r"%([\w.-]+)", operands)
                current[name] = Instruction(name, type, operation, operands, attributes)

    def kernels(self, computation):
        """Each kernel, loop and branch that it runs, with its bytes."""
        instructions = self.computations[computation]
        for each in instructions.values():
            if each.operation in _KERNELS:
                read = (instructions[name].type for name in set(each.operands))
                yield each, bytes_of(each.type) + sum(map(bytes_of, read))
            elif each.operation == "while":
                yield each, 0
            elif each.operation in ("call", "conditional"):
                # Every branch counts, so this is an upper bound.
                for called in re.findall(r"%([\w.-]+)", each.attributes):
                    if called in self.computations:
                        yield from self.kernels(called)

    def loops(self, computations=("entry",), origin="", trips=1):
        """The program as a tree of loops, whose root runs once."""
        steps = [step for name in computations for step in self.kernels(name)]
        inner = []
        for each, _ in steps:
            if each.operation == "while":
                parts = re.findall(r"(?:condition|body)=%([\w.-]+)", each.attributes)
                known = re.search(r'"known_trip_count":\{"n":"(\d+)"', each.attributes)
                inner.append(self.loops(parts, each.origin, known and int(known[1])))
        return Loop(origin, len(steps) - len(inner), sum(moved for _, moved in steps), trips, inner)

    def faults(self, *, float32):
        found = []
        if _HOST.search(self.text):
            found.append("it calls the host")
        everything = (each for body in self.computations.values() for each in body.values())
        loops = [each.origin for each in everything if each.operation == "while"]
        if any(re.search(r"scatter[\w-]*$", origin) for origin in loops):
            found.append("a scatter became a serial loop")
        if float32 and "f64[" in self.text:
            found.append("it has float64")
        return found
