"""A Wireshark profile in which its own protobuf dissector reads our packets."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

from google.protobuf.descriptor_pb2 import (
    DescriptorProto,
    FieldDescriptorProto,
    FileDescriptorProto,
)

from routerctl.capture.pcapng import PDU_PORT
from routerd.wire.v1 import label_pb2, packet_pb2

PROFILE = "routerd"
_PACKAGE = packet_pb2.DESCRIPTOR.package
# On the wire, a message and its bytes are the same. Wireshark decodes only the former.
_SERIALIZED = {("Packet", "source"): "Label"}
_PREFERENCES = """\
protobuf.preload_protos: TRUE
protobuf.pbf_as_hf: TRUE
protobuf.add_default_value: all
gui.column.format: "No.", "%m", "Time", "%t", "Length", "%L", "Packet", "%Cus:frame.comment:1"
"""


def install_profile() -> Path:
    """Write the profile, and return its folder. Preferences that the user has changed stay."""
    folder = _config_folder() / "profiles" / PROFILE
    (folder / "proto").mkdir(parents=True, exist_ok=True)
    (folder / "proto" / "routerd.proto").write_text("\n".join(_schema()) + "\n")
    (folder / "protobuf_search_paths").write_text(_row(str(folder / "proto"), "TRUE"))
    (folder / "protobuf_udp_message_types").write_text(_row(str(PDU_PORT), f"{_PACKAGE}.Packet"))
    if not (folder / "preferences").exists():
        (folder / "preferences").write_text(_PREFERENCES)
    return folder


def _config_folder() -> Path:
    """Where Wireshark looks, in its own order."""
    if chosen := os.environ.get("WIRESHARK_CONFIG_DIR"):
        return Path(chosen).absolute()
    usual = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "wireshark"
    older = Path.home() / ".wireshark"
    return older if older.is_dir() and not usual.is_dir() else usual.absolute()


def _row(*cells: str) -> str:
    """Return a line of one of Wireshark's tables, which escapes bytes as \\xNN."""

    def escaped(byte: int) -> str:
        return chr(byte) if 32 <= byte < 127 and chr(byte) not in '"\\' else f"\\x{byte:02x}"

    return ",".join(f'"{"".join(map(escaped, os.fsencode(cell)))}"' for cell in cells) + "\n"


def _schema() -> Iterator[str]:
    """Yield a .proto file from the compiled descriptors, so that it fits this very release."""
    yield f'syntax = "proto3";\npackage {_PACKAGE};'
    for module in (label_pb2, packet_pb2):
        file = FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
        for enum in file.enum_type:
            yield f"enum {enum.name} {{"
            yield from (f"  {value.name} = {value.number};" for value in enum.value)
            yield "}"
        for message in file.message_type:
            yield f"message {message.name} {{"
            yield from (f"  {_field(message, field)}" for field in message.field)
            yield "}"


def _field(message: DescriptorProto, field: FieldDescriptorProto) -> str:
    scalar = FieldDescriptorProto.Type.Name(field.type).removeprefix("TYPE_").lower()
    kind = _SERIALIZED.get((message.name, field.name)) or field.type_name.rpartition(".")[2]
    repeated = "repeated " * (field.label == FieldDescriptorProto.LABEL_REPEATED)
    return f"{repeated}{kind or scalar} {field.name} = {field.number};"
