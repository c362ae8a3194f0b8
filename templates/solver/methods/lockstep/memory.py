"""The memory of all lanes, and the passing of one member to and from the `System`.

An entry is LANES numbers. First come some fields, then the vectors, then the guards. A vector
has the states, and then their first derivatives.
"""

from typing import NamedTuple

import numpy as np

from ...backend.arrays import Floats
from ...backend.kernels import compiled
from ...backend.lanes import LANES, aligned, item
from ...core.progress import PROGRESS
from ...core.system import SLOPE, System

# The step's start, length and end; its two errors' squares, and their blend; the next step.
LANE_TIME, LANE_STEP, LANE_END, LANE_FIFTH, LANE_THIRD, LANE_ERROR, LANE_NEXT = range(7)
# The last accepted step, and its error's eighth root; whether the last attempt was refused.
LANE_ACCEPTED, LANE_ROOT, LANE_REFUSED = range(7, 10)
# Its counts of steps and of attempts; the attempt by which it must be looked at again.
LANE_STEPS, LANE_ATTEMPTS, LANE_VISIT = range(10, 13)
# The next output's time, and its share of the step; whether there is a member; whether it needs a look.
LANE_DUE, LANE_SHARE, LANE_BUSY, LANE_CALLS = range(13, 17)
# The relative tolerance; the square of the dense output's last term; the weights of the 16 stages in the dense output.
LANE_RTOL, LANE_LAST_TERM, LANE_WEIGHTS = range(17, 20)
LANE_FIELDS, LANE_VECTORS = LANE_WEIGHTS + 16, SLOPE + 16


class Lanes(NamedTuple):
    memory: Floats
    length: int  # of a vector, in entries
    inputs: Floats
    address: int  # of `attempt_in_lanes`
    members: Floats  # each one's progress
    scales: Floats  # each one's
    watched: Floats  # for each, the guards at its step's start, and their paces


@compiled(allocates=True)
def new_lanes(system: System, address: int) -> Lanes:
    length, guards = len(system.outputs), len(system.guards)
    return Lanes(
        aligned((LANE_FIELDS + LANE_VECTORS * length + guards) * LANES),
        length,
        aligned(len(system.inputs) * LANES),
        address,
        np.zeros((LANES, PROGRESS)),
        np.zeros((LANES, system.scales.size)),
        np.zeros((LANES, 2, guards)),
    )


@compiled(inline=True)
def lanes_at(lanes: Lanes, vector: int) -> int:
    """Where a vector begins."""
    return (LANE_FIELDS + vector * lanes.length) * LANES


@compiled(inline=True)
def field_of(lanes: Lanes, which: int, lane: int) -> float:
    return float(item(lanes.memory, which * LANES + lane))


@compiled(inline=True)
def set_field(lanes: Lanes, which: int, lane: int, value: float) -> None:
    lanes.memory[np.uint32(which * LANES + lane)] = value


def lend(system: System, lanes: Lanes, lane: int, source: int, target: int) -> None:
    """Copy one member's vector into the system."""
    at, memory, positions = lanes_at(lanes, source) + lane, lanes.memory, system.outputs
    vector = system.vectors[target]
    for k in range(lanes.length):
        vector[np.uint32(item(positions, k))] = item(memory, at + k * LANES)


def take_back(system: System, lanes: Lanes, lane: int, vector: int) -> None:
    at, memory, positions = lanes_at(lanes, vector) + lane, lanes.memory, system.outputs
    source = system.vectors[vector]
    for k in range(lanes.length):
        memory[np.uint32(at + k * LANES)] = item(source, item(positions, k))


def lend_inputs(system: System, lanes: Lanes, lane: int) -> None:
    for k in range(len(system.inputs)):
        system.inputs[k] = item(lanes.inputs, k * LANES + lane)
