"""One channel's span, coded exactly."""

import numpy as np

from asbc_stream.codec.closing import Grid
from asbc_stream.codec.entropy.fields import code_choice, code_number
from asbc_stream.codec.entropy.model import EXACT_NUMBER, NUMBER_FORM
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.exact.forms import DECIMAL, FORMS, Form, from_integers, to_integers
from asbc_stream.codec.exact.integers import IntegerPlane


class ExactChannel:
    """Complex values are two real channels, one after the other."""

    def __init__(self, dtype: np.dtype, grid: Grid, cycle: int) -> None:
        self._dtype, self._grid, self._cycle = dtype, grid, cycle
        self._forms: list[Form | None] = [None, None]
        self._planes: list[list[IntegerPlane]] = [[], []]

    def code(self, coder: Coder, length: int, values: np.ndarray | None) -> np.ndarray:
        result = np.empty(length, self._dtype)
        result.real = self._code_part(
            coder, 0, result.real, None if values is None else values.real
        )
        if self._dtype.kind == "c":
            result.imag = self._code_part(
                coder, 1, result.imag, None if values is None else values.imag
            )
        return result

    def _code_part(
        self, coder: Coder, part: int, like: np.ndarray, values: np.ndarray | None
    ) -> np.ndarray:
        last = self._forms[part]
        form, integers = (Form(), None) if values is None else to_integers(values, last, self._grid)
        kind = code_choice(coder, NUMBER_FORM, last.kind if last else FORMS, part, FORMS, form.kind)
        exponent = last.exponent if last and last.kind == kind else 0
        if kind <= DECIMAL:
            rise = 0 if values is None else form.exponent - exponent
            exponent += code_number(coder, EXACT_NUMBER, 10 + kind, 2 + (last is None), rise)
        form = self._forms[part] = Form(kind, exponent)
        if form != last:
            self._planes[part] = [IntegerPlane(self._cycle) for _ in range(form.planes)]
        if integers is None:
            integers = np.zeros((form.planes, len(like)), np.int64)
        for plane, row in zip(self._planes[part], integers, strict=True):
            plane.code(coder, row)
        return from_integers(integers, form, self._grid, like.dtype)
