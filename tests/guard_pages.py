"""Runs every compiled loop with its arrays against pages that cannot be touched, so that an overrun is a crash.

An array can lie against only one of its two guards, so work is done on each of `SIDES` in turn. What `aligned_zeros`
makes is guarded for life, since C functions and MPI hold its address. Any other argument of a loop, and any part of
an array, is copied to guarded memory for the call. Call `install` before anything else of the package is imported.
"""

import ctypes
import importlib
import math
import mmap
import pkgutil
import weakref

import numpy as np

import pac_mpi
from pac_mpi.support import arrays, compiled

SIDES = "start", "end"
side = SIDES[0]
"""The end of each array that touches a guard."""
made, reached = {}, set()
"""The options of each loop by its name, and the names of those that have run."""

# So wide that an index which is many rows out still lands in a guard.
_GUARD_BYTES = 1 << 24
_PROT_NONE = 0
_mprotect = ctypes.CDLL(None).mprotect
_mprotect.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
_guarded_for_life = weakref.WeakValueDictionary()
_rooms = {}


class _Room:
    """At least `size` bytes of zeros, between two guards."""

    def __init__(self, size):
        self.size = -(-size // mmap.PAGESIZE) * mmap.PAGESIZE
        self.memory = np.frombuffer(mmap.mmap(-1, self.size + 2 * _GUARD_BYTES, mmap.MAP_PRIVATE), np.uint8)
        self.address = self.memory.ctypes.data
        for guard in 0, _GUARD_BYTES + self.size:
            assert _mprotect(self.address + guard, _GUARD_BYTES, _PROT_NONE) == 0

    def offset(self, size):
        return _GUARD_BYTES + (self.size - size) * (side == "end")


def install():
    """Guard and record every loop that is made from now on."""
    make, compile_ = compiled.compiled, compiled._compile

    def recording(signature, **options):
        def decorate(function):
            made[_name(function)] = options
            return make(signature, **options)(function)

        return decorate

    def guarding(function, *arguments):
        loop, name = compile_(function, *arguments), _name(function)
        return lambda *values: reached.add(name) or _call_guarded(loop, values)

    compiled.compiled, compiled._compile, arrays.aligned_zeros = recording, guarding, _guarded_zeros


def import_everything():
    """Make `made` complete."""
    for module in pkgutil.walk_packages(pac_mpi.__path__, "pac_mpi."):
        if module.name != "pac_mpi.__main__":
            importlib.import_module(module.name)


def _name(function):
    return f"{function.__module__}.{function.__qualname__}"


def _guarded_zeros(shape, dtype):
    size = math.prod(shape) * dtype.itemsize
    room = _Room(size)
    start = room.address + room.offset(size)
    _guarded_for_life[start, start + size] = room.memory
    return np.ndarray(shape, dtype, room.memory, room.offset(size))


def _call_guarded(loop, values):
    moved, copies = {}, []
    for number, (low, high, members) in enumerate(_overlapping(_arrays_in(values))):
        if (low, high) in _guarded_for_life:
            continue
        if number not in _rooms or _rooms[number].size < high - low:
            _rooms[number] = _Room(2 * (high - low))
        room = _rooms[number]
        offset = room.offset(high - low)
        ctypes.memmove(room.address + offset, low, high - low)
        for array in members:
            start = offset + array.ctypes.data - low
            moved[id(array)] = np.ndarray(array.shape, array.dtype, room.memory, start, array.strides)
            moved[id(array)].flags.writeable = array.flags.writeable
        if any(array.flags.writeable for array in members):
            copies.append((low, room.address + offset, high - low))
    result = loop(*_replaced(values, moved))
    for copy in copies:
        ctypes.memmove(*copy)
    return result


def _arrays_in(value):
    if isinstance(value, tuple):
        return [array for each in value for array in _arrays_in(each)]
    return [value] if isinstance(value, np.ndarray) else []


def _replaced(value, moved):
    if isinstance(value, tuple):
        return tuple(_replaced(each, moved) for each in value)
    return moved.get(id(value), value)


def _overlapping(arguments):
    """Group arrays that share memory, as [lowest address, highest + 1, arrays]. They must move together."""
    groups = []
    for (low, high), array in sorted(((_bounds(array), array) for array in arguments), key=lambda pair: pair[0]):
        if low == high:
            yield low, high, [array]
        elif groups and low < groups[-1][1]:
            groups[-1][1] = max(groups[-1][1], high)
            groups[-1][2].append(array)
        else:
            groups.append([low, high, [array]])
    yield from groups


def _bounds(array):
    start = array.ctypes.data
    if not array.size:
        return start, start
    spans = [(size - 1) * stride for size, stride in zip(array.shape, array.strides, strict=True)]
    return start + sum(min(0, span) for span in spans), start + sum(max(0, span) for span in spans) + array.itemsize
