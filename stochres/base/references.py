"""Named tuples that compiled kernels pass by address.

numba would copy every field of every table in each call, which takes longer than most kernels
do, and longer still to compile.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    overload,
    register_model,
)

from stochres.base.kernels import by_address


class Address(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Address({target})")

    def field(self, name: str) -> tuple[int, Any]:
        place = self.target.fields.index(name)
        own = self.target.types[place]
        return place, Address(own) if isinstance(own, types.BaseNamedTuple) else own


@register_model(Address)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Address) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Address

    def generic_resolve(self, kind: Address, name: str) -> Any:  # type: ignore[override]
        return kind.field(name)[1]


@lower_getattr_generic(Address)
def _load_field(context: Any, builder: Any, kind: Address, address: Any, name: str) -> Any:
    place, own = kind.field(name)
    field = cgutils.gep_inbounds(builder, address, 0, place)
    return field if isinstance(own, Address) else builder.load(field)


@intrinsic
def _on_stack(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return Address(value)(value), generate


@overload(by_address, inline="always", strict=False)  # the copy must live in the caller's frame
def _by_address(tables: Any) -> Any:
    return lambda tables: _on_stack(tables)  # type: ignore[call-arg]
