"""How threads share the parts of a kernel without the interpreter, in about a microsecond.

The caller posts a job on the board, an array of integers, with a bit for each part. Whoever clears a bit
runs that part. The caller takes any that no helper has begun, so it never waits for one that is asleep.
"""

from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from savfem._kernels.compiler import kernel, lean_kernel
from savfem._kernels.lanes import shifted
from savfem._private import array_data, call_signature, emit_call, without_python_wrapper

MOST_SPANS = 32
_RESULT_BYTES = 128  # enough for a number, or for the header of an array
# What the caller and the helpers write lies on separate cache lines.
OPEN, COUNT, THREADS, FUNCTION, ARGUMENTS, SPANS, RESULTS = range(7)
UNFINISHED, FAILED = 16, 17
TAKEN = 32  # by a caller: the helpers serve one at a time
YIELD, DISMISSED, SIZE = 48, 49, 64  # the address of the system's function that gives way to other processes
_SPINS = 2000  # looks at the board, of about a nanosecond, before a waiting caller gives way

_INT = ir.IntType(64)


def _items(builder: Any, values: Any, count: int) -> list[Any]:
    """Those of a tuple."""
    return [builder.extract_value(values, index) for index in range(count)]


def _atomic(operation: str) -> Any:
    @intrinsic
    def update(typing: Any, board: Any, index: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = array_data(context, builder, board, arguments[0])
            place = builder.gep(data, [arguments[1]])
            if operation == "read":
                return builder.load_atomic(place, "acquire", 8)
            return builder.atomic_rmw(operation, place, arguments[2], "acq_rel")

        return types.int64(board, types.int64, types.int64), emit

    return update


# Each returns what was there before.
_read, _exchange, _add, _and = map(_atomic, ("read", "xchg", "add", "and"))


@intrinsic
def _call(typing: Any, function: Any, arguments: Any) -> Any:
    """Call the function at this address, which takes integers and returns a status."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [_INT] * len(arguments))
        pointer = builder.inttoptr(values[0], kind.as_pointer())
        return builder.call(pointer, _items(builder, values[1], len(arguments)))

    return types.int32(types.int64, arguments), emit


@lean_kernel
def _take_parts(board: np.ndarray, thread: int) -> None:
    """Each thread begins at a share of its own, so that its cache still holds those rows next time."""
    while True:
        parts = _read(board, OPEN, 0)
        if not parts or thread >= board[THREADS]:
            return
        part = thread * board[COUNT] // board[THREADS] % MOST_SPANS
        while not parts >> part & 1:
            part = (part + 1) % MOST_SPANS
        if _and(board, OPEN, ~(1 << part)) >> part & 1:  # the job now stays until this part is finished
            if _call(board[FUNCTION], (board[ARGUMENTS], board[SPANS], board[RESULTS], part)):
                board[FAILED] = 1
            _add(board, UNFINISHED, -1)


@lean_kernel
def serve(board: np.ndarray, thread: int, patience: int) -> None:
    """Help with each job, until none has come while giving way `patience` times."""
    waited = 0
    while waited < patience and not _read(board, DISMISSED, 0):
        if _read(board, OPEN, 0) and thread < board[THREADS]:
            _take_parts(board, thread)
            waited = 0
        else:
            _call(board[YIELD], ())
            waited += 1


@lean_kernel
def _finish(board: np.ndarray, threads: int, job: tuple[int, int, int, int], count: int) -> bool:
    """Run all parts of a job. Returns whether any has failed."""
    function, arguments, spans, results = job
    if min(threads, count) < 2 or _exchange(board, TAKEN, 1):
        has_failed = False
        for part in range(count):
            has_failed |= _call(function, (arguments, spans, results, part)) != 0
        return has_failed
    board[FUNCTION], board[ARGUMENTS], board[SPANS], board[RESULTS] = job
    board[COUNT], board[THREADS], board[UNFINISHED], board[FAILED] = count, min(threads, count), count, 0
    _exchange(board, OPEN, (1 << count) - 1)
    _take_parts(board, 0)
    looks = 0
    while _read(board, UNFINISHED, 0):
        looks += 1
        if looks > _SPINS:
            _call(board[YIELD], ())
    has_failed = board[FAILED] != 0
    _exchange(board, TAKEN, 0)
    return has_failed


def in_parts(function: Any) -> Callable[..., Any]:
    """For a kernel(first, last, *arguments), a kernel(board, threads, spans, arguments) that runs each span.

    It returns the sum of their results, added in the order of the spans, or 0 if they have none.
    """
    # Not a closure, which Numba could not find in its cache again.
    job, result = _intrinsics_for(without_python_wrapper(function))
    copy = FunctionType(_all_parts.__code__, globals() | {"_job": job, "_result": result})
    copy.__qualname__ = f"{function.__module__.rpartition('.')[2]}_{function.__name__}"
    return kernel(copy, is_cached=function.__module__.startswith(__package__))


_job: Any = None
_result: Any = None


def _all_parts(board: np.ndarray, threads: int, spans: np.ndarray, arguments: tuple[Any, ...]) -> Any:
    if not 0 < len(spans) <= MOST_SPANS:
        raise ValueError("A kernel was given no spans, or too many.")
    job = _job(arguments, spans)
    if _finish(board, threads, job, len(spans)):
        raise MemoryError("There is no memory left for a kernel's work space.")  # all that can go wrong
    total = _result(arguments, job[3], 0)
    for part in range(1, len(spans)):
        total = _plus(total, _result(arguments, job[3], part))
    return total


def _plus(total: Any, more: Any) -> Any:
    return total + more


@overload(_plus, strict=False)
def _compiled_plus(total: Any, more: Any) -> Any:
    """Numba's own sum of two arrays takes long to compile. These are contiguous."""

    def in_place(total: np.ndarray, more: np.ndarray) -> np.ndarray:
        for k in range(total.size):
            shifted(total, 0)[k] += shifted(more, 0)[k]
        return total

    return in_place if isinstance(total, types.Array) else _plus


def _intrinsics_for(function: Any) -> tuple[Any, Any]:
    def call_with(typing: Any, arguments: Any) -> Any:
        return call_signature(typing, function, (types.int64, types.int64, *arguments))

    def place(context: Any, builder: Any, results: Any, part: Any, kind: Any) -> Any:
        address = builder.add(results, builder.mul(part, _INT(_RESULT_BYTES)))
        return builder.inttoptr(address, context.get_value_type(kind).as_pointer())

    @intrinsic
    def job(typing: Any, arguments: Any, spans: Any) -> Any:
        """The addresses of a function that runs one part, of the arguments, the spans and the results."""
        call = call_with(typing, arguments)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            with builder.goto_entry_block():
                kept = builder.alloca(values[0].type)
                results = builder.alloca(ir.ArrayType(_INT, MOST_SPANS * _RESULT_BYTES // 8))
            builder.store(values[0], kept)
            bounds = array_data(context, builder, spans, values[1])

            name = builder.module.get_unique_name("part")
            run = ir.Function(builder.module, ir.FunctionType(ir.IntType(32), [_INT] * 4), name)
            run.linkage, inner = "internal", ir.IRBuilder(run.append_basic_block())
            given, listed, into, part = run.args
            listed = inner.gep(inner.inttoptr(listed, bounds.type), [inner.mul(part, _INT(2))])
            span = [inner.load(inner.gep(listed, [_INT(end)])) for end in (0, 1)]
            given = _items(inner, inner.load(inner.inttoptr(given, kept.type)), len(arguments))
            has_failed, value = emit_call(context, inner, function, call, span + given)
            inner.store(value, place(context, inner, into, part, call.return_type))
            inner.ret(inner.zext(has_failed, ir.IntType(32)))

            addresses = [builder.ptrtoint(each, _INT) for each in (run, kept, bounds, results)]
            return context.make_tuple(builder, signature.return_type, addresses)

        is_table = spans == types.int64[:, ::1]
        return (types.UniTuple(types.int64, 4)(arguments, spans), emit) if is_table else None

    @intrinsic
    def result(typing: Any, arguments: Any, results: Any, part: Any) -> Any:
        kind = call_with(typing, arguments).return_type

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if kind == types.none:
                return _INT(0)
            return builder.load(place(context, builder, values[1], values[2], kind))

        return (types.int64 if kind == types.none else kind)(arguments, types.int64, types.int64), emit

    return job, result
