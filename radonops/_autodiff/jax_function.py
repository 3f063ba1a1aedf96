"""The JAX function: one linear primitive, whose transpose is the primitive again.

JAX compiles it to the plain form, or else to a call of the kernels in Python.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from .._runtime import checks as check
from .array_map import ArrayMap, wrong_shape, wrong_type

try:
    from jax.experimental.buffer_callback import buffer_callback
except ImportError:  # experimental, so a later JAX may lack it
    buffer_callback = None

_linear = Primitive("radonops_apply")


def jax_function(Op: Any) -> Callable[[Any], Any]:
    array_map = ArrayMap(Op)

    def apply(x: Any) -> Any:
        # Under jax.vjp even a cast to the same type copies, so cast only where it is needed.
        x, dims = x if isinstance(x, jax.Array) else jnp.asarray(x), array_map.dims
        if not jnp.issubdtype(x.dtype, jnp.inexact):
            raise wrong_type(array_map.label, x.dtype)
        if x.shape[-len(dims) :] != dims:
            raise wrong_shape(array_map.label, x.shape, dims)
        complex_input = jnp.iscomplexobj(x)
        complex_result = array_map.gives_complex[complex_input]
        wide = x.astype(np.float32) if x.dtype.itemsize < 4 else x  # half is computed in single
        options = {"array_map": array_map, "adjoint": False, "complex_result": complex_result}
        y = _linear.bind(_with_whole_items(wide, len(dims)), **options)
        return y.astype(x.dtype) if wide is not x and not complex_result else y

    return apply


def _with_whole_items(x: Any, ndim: int) -> Any:
    """`x`, with its last `ndim` axes unsharded. Its gradient is sharded as `x` was."""
    sharding = jax.typeof(x).sharding
    if all(axes is None for axes in sharding.spec[-ndim:]):
        return x
    spec = jax.sharding.PartitionSpec(*sharding.spec[:-ndim])
    return jax.sharding.reshard(x, sharding.update(spec=spec))


def _result_type(x: Any, *, array_map: ArrayMap, adjoint: bool, complex_result: bool) -> Any:
    dtype = (check.complex_dtype if complex_result else check.real_dtype)(x.dtype)
    return jax.ShapeDtypeStruct(array_map.result_shape(x.shape, adjoint), dtype)


def _abstract_result(x: Any, *, array_map: ArrayMap, adjoint: bool, complex_result: bool) -> Any:
    """The result's abstract value, sharded as the input's leading axes, also in ``shard_map``."""
    result = _result_type(x, array_map=array_map, adjoint=adjoint, complex_result=complex_result)
    leading = x.ndim - len(array_map.dimsd if adjoint else array_map.dims)
    spec = jax.sharding.PartitionSpec(*x.sharding.spec[:leading], *[None] * (result.ndim - leading))
    sharding = x.sharding.update(spec=spec)
    return x.update(shape=result.shape, dtype=result.dtype, weak_type=False, sharding=sharding)


def _run(x: Any, *, array_map: ArrayMap, **options: bool) -> Any:
    x = x if isinstance(x, jax.Array) else jnp.asarray(x)
    if array_map.takes_plain_form(all(device.platform == "cpu" for device in x.devices())):
        return _run_plain_form(x, array_map=array_map, **options)
    place = x.device if x.committed and len(x.devices()) == 1 else None
    if jax.typeof(x).sharding.mesh.explicit_axes:
        spec = _abstract_result(jax.typeof(x), array_map=array_map, **options).sharding.spec
        place = x.sharding.update(spec=spec)
    return jax.device_put(array_map(np.asarray(x), **options), place, may_alias=True)


def _run_plain_form(x: Any, *, array_map: ArrayMap, **options: bool) -> Any:
    """Run the plain form. On several devices, the compiler shards the intermediate arrays."""
    run: Callable[[Any], Any] = functools.partial(array_map.in_plain_form, **options)
    sharding = _abstract_result(jax.typeof(x), array_map=array_map, **options).sharding
    if axes := sharding.mesh.explicit_axes:
        run = jax.sharding.auto_axes(run, axes=axes, out_sharding=sharding)
    return run(x)


def _run_compiled(x: Any, *, array_map: ArrayMap, is_on_cpu: bool, **options: bool) -> Any:
    if array_map.takes_plain_form(is_on_cpu):
        return _run_plain_form(x, array_map=array_map, **options)
    result = _result_type(x, array_map=array_map, **options)
    if is_on_cpu and buffer_callback is not None:  # on XLA's own buffers, which saves a copy

        def fill(context: Any, out: Any, x: Any) -> None:
            np.asarray(out)[...] = array_map(np.asarray(x), **options)

        return buffer_callback(fill, result)(x)
    return jax.pure_callback(lambda x: array_map(np.asarray(x), **options), result, x)


def _transpose(
    cotangent: Any, x: Any, *, array_map: ArrayMap, adjoint: bool, complex_result: bool
) -> list[Any]:
    """JAX wants the transpose without conjugation: Aᵀ y = conj(Aᴴ conj(y))."""
    options = {"adjoint": not adjoint, "complex_result": x.aval.dtype.kind == "c"}
    return [_conj(_linear.bind(_conj(cotangent), array_map=array_map, **options))]


def _conj(x: Any) -> Any:
    return jnp.conj(x) if jnp.iscomplexobj(x) else x  # jnp.conj would copy a real array


def _batch(arguments: tuple[Any], axes: tuple[int], **parameters: Any) -> tuple[Any, int]:
    return _linear.bind(jnp.moveaxis(arguments[0], axes[0], 0), **parameters), 0


_linear.def_impl(_run)
_linear.def_abstract_eval(_abstract_result)
for _platform in None, "cpu":
    _lowered = functools.partial(_run_compiled, is_on_cpu=_platform == "cpu")
    mlir.register_lowering(_linear, mlir.lower_fun(_lowered, multiple_results=False), _platform)
ad.deflinear2(_linear, _transpose)
batching.primitive_batchers[_linear] = _batch
