"""Writes a kernel's entry from Python, in LLVM's IR.

The entry is a C function whose `self` is numpy's array type. It checks each argument against the
types that the kernel was compiled for, and returns NotImplemented at the first misfit. Otherwise it
releases the GIL for the call. It uses only Python's C API and numpy's public array structure.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from navd.support.kernels.machine_code import ENTRY, raise_pickled

_BYTE, _INT, _LONG, _DOUBLE = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType()
_OBJECT = _BYTE.as_pointer()
# Offsets in a Python object, a numpy array and its dtype.
_TYPE, _DATA, _DIMENSIONS, _SHAPE, _STRIDES, _DTYPE, _FLAGS = 8, 16, 24, 32, 40, 56, 64
_BYTE_ORDER, _TYPE_NUMBER = 26, 28
_LAYOUT_FLAGS, _WRITEABLE = {"C": 1, "F": 2, "A": 0}, 0x400


def entry_module(result: Any) -> Any:
    """For one of numba's compile results."""
    context, signature = result.target_context, result.signature
    module = context.create_module("entry")
    function = ir.Function(module, ir.FunctionType(_OBJECT, [_OBJECT, _OBJECT]), ENTRY)
    entry = _Entry(context, function)
    builder, arguments = entry.builder, entry.items(function.args[1], signature.args)
    thread = entry.call("PyEval_SaveThread", _OBJECT)
    kernel = context.declare_function(module, result.fndesc)
    status, value = context.call_conv.call_function(
        builder, kernel, signature.return_type, signature.args, arguments
    )
    entry.call("PyEval_RestoreThread", ir.VoidType(), thread)
    with builder.if_then(status.is_error):
        builder.ret(entry.raised(status.excinfoptr))
    builder.ret(entry.boxed(value, signature.return_type))
    return module


class _Entry:
    def __init__(self, context: Any, function: Any) -> None:
        self._context, self._function = context, function
        start, self._misfit = function.append_basic_block(), function.append_basic_block()
        self.builder = ir.IRBuilder(self._misfit)
        self.call("PyErr_Clear", ir.VoidType())
        self.builder.ret(self._singleton("_Py_NotImplementedStruct"))
        self.builder.position_at_end(start)

    def call(self, name: str, returns: Any, *arguments: Any) -> Any:
        form = ir.FunctionType(returns, [argument.type for argument in arguments])
        return self.builder.call(
            cgutils.get_or_insert_function(self._function.module, form, name), arguments
        )

    def raised(self, information: Any) -> Any:
        """Have Python raise the exception that numba pickled. The value is null."""
        builder, text = self.builder, self._context.insert_const_string
        module, held = self._function.module, builder.load(information)
        data, size = builder.extract_value(held, 0), builder.extract_value(held, 1)
        pickled = self.call("PyBytes_FromStringAndSize", _OBJECT, data, builder.sext(size, _LONG))
        home = self.call("PyImport_ImportModule", _OBJECT, text(module, raise_pickled.__module__))
        raiser = self.call("PyObject_GetAttrString", _OBJECT, home, text(module, "raise_pickled"))
        result = self.call("PyObject_CallOneArg", _OBJECT, raiser, pickled)
        for made in (pickled, home, raiser):
            self.call("Py_DecRef", ir.VoidType(), made)
        return result

    def items(self, value: Any, kinds: Any) -> list[Any]:
        self._require("==", self.call("PyTuple_Size", _LONG, value), len(kinds))
        items = (
            self.call("PyTuple_GetItem", _OBJECT, value, _LONG(at)) for at in range(len(kinds))
        )
        return [self._unboxed(item, kind) for item, kind in zip(items, kinds, strict=True)]

    def boxed(self, value: Any, kind: Any) -> Any:
        builder = self.builder
        if isinstance(kind, types.BaseTuple):
            items = [
                self.boxed(builder.extract_value(value, at), part) for at, part in enumerate(kind)
            ]
            whole = self.call("PyTuple_New", _OBJECT, _LONG(len(items)))
            for at, item in enumerate(items):
                self.call("PyTuple_SetItem", _INT, whole, _LONG(at), item)
            return whole
        if kind == types.none:
            return self._singleton("_Py_NoneStruct")
        for family, wide, maker in (
            (types.Boolean, types.int64, "PyBool_FromLong"),
            (types.Integer, types.int64, "PyLong_FromLongLong"),
            (types.Float, types.float64, "PyFloat_FromDouble"),
        ):
            if isinstance(kind, family):
                return self.call(maker, _OBJECT, self._context.cast(builder, value, kind, wide))
        raise NotImplementedError(f"it returns {kind}")

    def _unboxed(self, value: Any, kind: Any) -> Any:
        context, builder = self._context, self.builder
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, self.items(value, kind.types))
        if isinstance(kind, types.Array):
            return self._array(value, kind)
        if not isinstance(kind, types.Integer | types.Float | types.Boolean):
            raise NotImplementedError(f"it takes {kind}")
        self._require("==", self._is_an_array(value), 0)
        if isinstance(kind, types.Float | types.Boolean):
            number, wide = self.call("PyFloat_AsDouble", _DOUBLE, value), types.float64
        else:
            number, wide = self.call("PyLong_AsLongLong", _LONG, value), types.int64
            self._require(">=", number, kind.minval)
            self._require("<=", number, min(kind.maxval, types.int64.maxval))
        self._require("==", builder.ptrtoint(self.call("PyErr_Occurred", _OBJECT), _LONG), 0)
        if isinstance(kind, types.Boolean):
            return builder.fcmp_unordered("!=", number, _DOUBLE(0))
        return context.cast(builder, number, wide, kind)

    def _array(self, value: Any, kind: Any) -> Any:
        context, builder, dtype = self._context, self.builder, np.dtype(str(kind.dtype))
        self._require("!=", self._is_an_array(value), 0)
        self._require("==", self._field(value, _DIMENSIONS, _INT), kind.ndim)
        flags = _LAYOUT_FLAGS[kind.layout] | _WRITEABLE * kind.mutable
        self._require("==", builder.and_(self._field(value, _FLAGS, _INT), _INT(flags)), flags)
        described = self._field(value, _DTYPE, _OBJECT)
        self._require("!=", self._field(described, _BYTE_ORDER, _BYTE), ord(">"))
        # C's long and long long are one type here, with two numbers.
        numbers = {np.dtype(code).num for code in np.typecodes["All"] if np.dtype(code) == dtype}
        bit = builder.shl(
            _INT(1), builder.and_(self._field(described, _TYPE_NUMBER, _INT), _INT(31))
        )
        self._require("!=", builder.and_(bit, _INT(sum(1 << number for number in numbers))), 0)
        self._require("<", self._field(described, _TYPE_NUMBER, _INT), 32)
        array = context.make_array(kind)(context, builder)
        shape, strides = (
            [
                self._field(self._field(value, at, _OBJECT), 8 * axis, _LONG)
                for axis in range(kind.ndim)
            ]
            for at in (_SHAPE, _STRIDES)
        )
        data = builder.bitcast(self._field(value, _DATA, _OBJECT), array.data.type)
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=dtype.itemsize, meminfo=None
        )
        return array._getvalue()

    def _is_an_array(self, value: Any) -> Any:
        return self.call(
            "PyType_IsSubtype", _INT, self._field(value, _TYPE, _OBJECT), self._function.args[0]
        )

    def _field(self, structure: Any, offset: int, kind: Any) -> Any:
        place = self.builder.gep(structure, [_LONG(offset)])
        return self.builder.load(self.builder.bitcast(place, kind.as_pointer()))

    def _require(self, relation: str, value: Any, number: int) -> None:
        onward = self._function.append_basic_block()
        self.builder.cbranch(
            self.builder.icmp_signed(relation, value, value.type(number)), onward, self._misfit
        )
        self.builder.position_at_end(onward)

    def _singleton(self, name: str) -> Any:
        module = self._function.module
        symbol = module.globals.get(name) or ir.GlobalVariable(module, _BYTE, name)
        self.call("Py_IncRef", ir.VoidType(), symbol)
        return symbol
