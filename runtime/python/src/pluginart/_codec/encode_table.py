"""The function that writes the tables of one type.

It takes many at once, since a call costs as much as a small table. In it, `f3` is what slot 3 holds, or EMPTY, which
the format "0s" packs as nothing, and `present` has a bit for each slot that is filled.
"""

import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

from .._errors import CodecError
from .forms import form_of
from .model import MAX_SHAPES, Inline, Json, Model, check_each
from .output import FEW, SHORT, STRING_PACKERS, VECTOR_PACKERS, Output, Write, pack_string, pack_strings, put, too_large
from .source import Source, indented
from .values import BAD_VALUE, as_list, as_utf8, named, wrong_type

_MAX_INLINE = 0xFFFF
_MISSING = "raise CodecError('the required field is missing')"
_OFFSET = Inline("I", 4, 4)


@dataclass(frozen=True, slots=True)
class Reference:
    """How a table, a union or a vector is written. What `prepare` makes of a vector is empty if the vector is."""

    table: "TableWriter | None" = None
    prepare: Callable[[Any], Any] | None = None
    write: Write | None = None
    tag: Callable[[Any], int] | None = None
    write_tags: Write | None = None


class _Shape(NamedTuple):
    """The layout of the tables that have the same slots filled."""

    pack: Callable[..., bytes]
    offsets: dict[int, int]
    vtable: bytes


def _utf8(value: str) -> list[str]:
    # The arguments that keep stray bytes would slow every string.
    return ["try:", f"    data = encode({value})", "except BAD_VALUE:", f"    data = as_utf8({value})"]


def _string(into: str) -> list[str]:
    return ["n = len(data)", f"{into} = STRINGS[n](n, data) if n < {SHORT} else pack_string(data)"]


def _strings(values: str, into: str) -> list[str]:
    each = [*_utf8("text"), *_string("part"), "jumps.append(jump)", "jump += len(part) - 4", f"{into} += part"]
    few = [f"{into} = EMPTY", "jumps = []", "jump = 4 * count", f"for text in {values}:", *indented(*each)]
    return [
        f"count = len({values})",
        "if count == 1:",
        *indented(*_utf8(f"{values}[0]"), *_string("part"), f"{into} = b'\\1\\0\\0\\0\\4\\0\\0\\0' + part"),
        f"elif count < {FEW}:",
        *indented(*few, f"{into} = VECTORS[count](count, *jumps) + {into}"),
        "else:",
        f"    {into} = pack_strings({values})",
    ]


def _choose(field: Json, value: str, prepare: list[str], differs: str, fill: list[str], omit: str) -> list[str]:
    """Return the lines that fill the slot of an offset, unless its value reads back the same without."""
    if differs and not field.get("required") and not field.get("nullable"):
        fill = [f"if {differs}:", *indented(*fill), "else:", *indented(omit)]
    absent = _MISSING if field.get("required") else omit
    return [f"if {value} is None:", *indented(absent), "else:", *indented(*prepare, *fill)]


class _Compiler:
    def __init__(self, model: Model, name: str, reference: Callable[[Json], Reference]) -> None:
        self._model = model
        self._reference = reference
        self._class = model.classes[name]
        self.source = Source(
            **{f.__name__: f for f in (as_list, as_utf8, named, pack_string, pack_strings, CodecError)},
            BAD_VALUE=BAD_VALUE,
            EMPTY=b"",
            STRINGS=STRING_PACKERS,
            VECTORS=VECTOR_PACKERS,
            cls=self._class,
            encode=str.encode,
            put=put,
        )
        self.slots: list[tuple[int, Inline]] = []  # All but those of strings.
        self.strings: list[int] = []
        self.numbers: list[tuple[str, Inline, bool]] = []  # What only packing checks, and if it may be None.
        # The lines before the loop, before a table is packed, after that, and after the loop.
        self.start: list[str] = []
        self.gather: list[str] = []
        self.follow: list[str] = []
        self.end: list[str] = []
        for attribute, field in model.fields(name):
            self._field(attribute, field)

    def _field(self, attribute: str, field: Json) -> None:
        label, kind, ident = f"{self._class.__name__}.{attribute}", field["type"], field["id"]
        form, follow = form_of(field), list[str]()
        gather = [f"f{ident} = {self.source.bind(form.dump)}(v.{attribute})" if form else f"f{ident} = v.{attribute}"]
        if inline := self._model.inline(kind):
            gather += self._inline(attribute, field, inline)
            if inline.scalar and not form:
                self.numbers.append((attribute, inline, bool(field.get("optional"))))
        elif kind.get("elem", kind)["kind"] == "string":
            gather += self._text(field)
        else:
            more, follow = self._offset(field, label)
            gather += more
        for lines, into in (gather, self.gather), (follow, self.follow):
            if lines:
                into += ["try:", *indented(*lines)]
                into += ["except BAD_VALUE as error:", f"    raise named({label!r}, error) from None"]

    def _inline(self, attribute: str, field: Json, inline: Inline) -> list[str]:
        self.slots.append((field["id"], inline))
        f, bind = f"f{field['id']}", self.source.bind
        fill, omit, default = f"present += {1 << field['id']:#x}", f"{f} = EMPTY", inline.default(field)
        dump = [f"{f} = {bind(inline.dump)}({f})"] if inline.dump else []
        if default is None:
            absent = _MISSING if field.get("required") else omit
            return [f"if {f} is None:", *indented(absent), "else:", *indented(*dump, fill)]
        if inline.code == "?":
            check = [f"if {f} is not False and {f} is not True:", *indented(*dump)]
            return [*check, f"if {f} is {default}:", *indented(omit), "else:", *indented(fill)]
        # Comparing bytes checks the type, keeps -0.0 apart from 0.0, and lets a NaN equal itself.
        differs = f"{bind(inline.pack)}({f}) != {bind(inline.pack(default))}"
        if inline.code in "fd":
            usual = bind(self._class.__dataclass_fields__[attribute].default)
            differs = f"{f} is not {usual} and {differs}" if default else f"{f} or {f} is not {usual} and {differs}"
        else:
            known = bind(self._model.classes[field["type"]["name"]]) if inline.dump else "int"
            dump = [f"if type({f}) is not {known}:", *indented(*dump)] if dump else []
            differs = f"{f} != {default} or type({f}) is not {known} and {differs}"
        return [*dump, f"if {differs}:", *indented(fill), "else:", *indented(omit)]

    def _text(self, field: Json) -> list[str]:
        """Strings follow their table, and their offsets end it in the reverse order. So `reach` is always the next."""
        ident = field["id"]
        self.strings.insert(0, ident)
        f, s = f"f{ident}", f"s{ident}"
        if "elem" in field["type"]:
            prepare, differs, fill = [f"if type({f}) is not list:", f"    {f} = as_list({f})"], f, _strings(f, s)
        else:
            default = field.get("default", "").encode("utf-8", "surrogateescape")
            differs = f"data != {self.source.bind(default)}" if default else "data"
            prepare, fill = _utf8(f), _string(s)
        fill += [f"{f} = reach", f"reach += len({s}) + 4", f"present += {1 << ident:#x}"]
        return _choose(field, f, prepare, differs, fill, f"{f} = {s} = EMPTY")

    def _offset(self, field: Json, label: str) -> tuple[list[str], list[str]]:
        """Return the lines that decide on a table, a union or a vector, and those that write it."""
        ident, bind = field["id"], self.source.bind
        x, place = f"x{ident}", f"at + offsets[{ident}]"
        self.slots.append((ident, _OFFSET))
        how = self._reference(field)
        prepare = [f"{x} = {bind(how.prepare)}({x})"] if how.prepare else []
        write = [f"{bind(how.write)}(output, {x}, {place}, {label!r})"]
        if how.table:
            self.start += [f"tables{ident}, places{ident} = [], []"]
            write = [f"tables{ident}.append({x})", f"places{ident}.append({place})"]
            job = f"({bind(how.table)}.write, tables{ident}, places{ident}, output.depth + 1, {label!r})"
            self.end += [f"if tables{ident}:", f"    output.pending.append({job})"]
        slots, bits, fill = f"f{ident}", 1 << ident, [f"f{ident} = 0"]
        if how.tag or how.write_tags:
            self.slots.append((ident - 1, self._model.tag(field["type"]["name"]) if how.tag else _OFFSET))
            slots, bits = f"f{ident} = f{ident - 1}", bits | bits >> 1
            fill.append(f"f{ident - 1} = {bind(how.tag)}({x})" if how.tag else f"f{ident - 1} = 0")
        if how.write_tags:
            write.append(f"{bind(how.write_tags)}(output, {x}, at + offsets[{ident - 1}], {label!r})")
        gather = _choose(field, x, prepare, x if prepare else "", [*fill, f"present += {bits:#x}"], f"{slots} = EMPTY")
        return [f"{x} = f{ident}", *gather], [f"if f{ident} is not EMPTY:", *indented(*write)]


class TableWriter:
    def __init__(self, model: Model, name: str, reference: Callable[[Json], Reference]) -> None:
        self._model = model
        self._name = name
        self._reference = reference
        self._shapes: dict[int, _Shape] = {}

    @cached_property
    def _code(self) -> _Compiler:
        return _Compiler(self._model, self._name, self._reference)

    @cached_property
    def _slots(self) -> list[tuple[int, Inline]]:
        """The slots before those of strings, by falling alignment, which leaves no gaps."""
        return sorted(self._code.slots, key=lambda slot: -slot[1].align)

    @cached_property
    def write(self) -> Callable[[Output, Iterable[Any], Iterable[int], str], None]:
        """Write tables, and point the offset at each place to one. The string names the field that holds them."""
        code, source = self._code, self._code.source
        align = max([4, *[inline.align for _, inline in self._slots]])
        slots = "".join(f", f{ident}" for ident in [*[ident for ident, _ in self._slots], *code.strings])
        source.add(0, "def write(output, values, places, field):")
        source.add(1, "out = output.out", f"shapes = output.shapes.setdefault({source.bind(self)}, {{}})", *code.start)
        source.add(1, "for v, place in zip(values, places):")
        source.add(2, "if not isinstance(v, cls):", f"    {source.bind(self._refuse)}(v, field)")
        source.add(2, "present = 0", "reach = 4", *code.gather)
        source.add(2, "shape = shapes.get(present)", "if shape is None:")
        source.add(3, f"shape = shapes[present] = {source.bind(self._place)}(out, present)")
        source.add(2, "pack, offsets, vtable = shape", "at = len(out)")
        if align == 8:
            source.add(2, "if not at & 4:", "    out += b'\\0\\0\\0\\0'", "    at += 4")
        elif align > 8:
            source.add(2, f"out += bytes(-(at + 4) % {align})", "at = len(out)")
        source.add(2, "put(out, place, at - place)", "try:", f"    out += pack(at - vtable{slots})")
        source.add(2, "except BAD_VALUE:", f"    {source.bind(self._blame)}(v)")
        source.add(2, *[f"out += s{ident}" for ident in reversed(code.strings)], *code.follow)
        source.add(1, *code.end)
        write: Callable[[Output, Iterable[Any], Iterable[int], str], None] = source.compile(self._name)["write"]
        return write

    def _refuse(self, value: object, field: str) -> NoReturn:
        error = wrong_type(self._model.classes[self._name].__name__, value)
        raise named(field, error) if field else error

    def _blame(self, value: object) -> NoReturn:
        numbers = self._code.numbers
        check_each(value, [(a, inline) for a, inline, lacks in numbers if not lacks or getattr(value, a) is not None])
        raise too_large() from None  # The numbers fit, so an offset does not.

    def _place(self, out: bytearray, present: int) -> tuple[Callable[..., bytes], dict[int, int], int]:
        """Write the vtable that the message's tables of one shape share."""
        shape = self._shapes.get(present) or self._shape(present)
        out += shape.vtable
        return shape.pack, shape.offsets, len(out) - len(shape.vtable)

    def _shape(self, present: int) -> _Shape:
        offsets, size, code = {}, 4, "<i"
        for slots in self._slots, [(ident, _OFFSET) for ident in self._code.strings]:
            for ident, inline in slots:
                if present >> ident & 1:
                    offsets[ident] = size
                    size += inline.size
                code += inline.code if ident in offsets else "0s"
            code += f"{-size & 3}x"
            size += -size & 3
        if size > _MAX_INLINE:
            raise CodecError(f"the inline fields of one table take more than {_MAX_INLINE} bytes")
        entries = [offsets.get(ident, 0) for ident in range(present.bit_length())]
        vtable = struct.pack(f"<{len(entries) + 2}H{len(entries) % 2 * 2}x", 4 + 2 * len(entries), size, *entries)
        if len(self._shapes) >= MAX_SHAPES:
            self._shapes.clear()
        shape = self._shapes[present] = _Shape(struct.Struct(code).pack, offsets, vtable)
        return shape
