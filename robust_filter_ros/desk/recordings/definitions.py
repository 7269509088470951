"""Finds the definition of a recorded type: in the bag, among ROS's own, or in the workspace."""

import os
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from rosbags.interfaces import Connection, ConnectionExtRosbag2, Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from robust_filter_ros.errors import InputError

_HEADER = "std_msgs/msg/Header"
_IDL_PART = re.compile(r"^={80}\nIDL: .*\n", re.MULTILINE)


def deserializer(connection: Connection) -> Callable[[bytes, str], Any]:
    """The function from a message's bytes and type name to the message."""
    if not isinstance(connection.ext, ConnectionExtRosbag2):
        return types_of(connection).deserialize_ros1
    if connection.ext.serialization_format != "cdr":
        encoding = connection.ext.serialization_format
        raise InputError(f"topic '{connection.topic}' holds {encoding!r} data, not ROS messages")
    return types_of(connection).deserialize_cdr


def to_cdr(connection: Connection) -> Callable[[bytes], bytes]:
    """The function from a message's bytes to those that ROS 2 sends."""
    if isinstance(connection.ext, ConnectionExtRosbag2):
        deserializer(connection)  # refuses other encodings
        return bytes
    store = get_typestore(Stores.EMPTY)
    header = {_HEADER: get_typestore(Stores.ROS2_HUMBLE).fielddefs[_HEADER]}  # it has no `seq`
    store.register({**types_of(connection).fielddefs, **header})
    return lambda data: bytes(store.ros1_to_cdr(data, connection.msgtype))


def types_of(connection: Connection) -> Typestore:
    """A store for this type alone, so that a bad definition on another topic does no harm."""
    try:
        return _store(connection.msgtype, connection.msgdef.data)
    except Exception as error:  # rosbags raises several kinds for text that it cannot parse
        cause = error if isinstance(error, InputError) else "its definition cannot be parsed"
        raise InputError(
            f"topic '{connection.topic}' has type {connection.msgtype}: {cause}"
        ) from None


@lru_cache(maxsize=256)
def _store(name: str, definition: str) -> Typestore:
    if not definition.strip():  # sqlite3 bags hold definitions only from Iron on
        store = get_typestore(Stores.ROS2_HUMBLE)
    else:
        store = get_typestore(Stores.EMPTY)
        if re.search(r"^\s*module \w+\s*{", definition, re.MULTILINE):
            for part in filter(str.strip, _IDL_PART.split(definition)):
                store.register(get_types_from_idl(part))
        else:
            store.register(get_types_from_msg(definition, name))
    _complete(store, name)
    store.get_msgdef(name)
    return store


def _complete(store: Typestore, name: str) -> None:
    """Adds what `name` needs and the store lacks, from the sourced workspace."""
    if name not in store.fielddefs:
        prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
        files = (Path(prefix, "share", f"{name}.msg") for prefix in prefixes)
        file = next((file for file in files if file.is_file()), None)
        if file is None:
            raise InputError(f"the bag does not define {name}; source the workspace that does")
        store.register(get_types_from_msg(file.read_text(encoding="utf-8"), name))
    for nested in _nested_types(store, name):
        _complete(store, nested)


def _nested_types(store: Typestore, name: str) -> Iterator[str]:
    fields: Any = store.fielddefs[name][1]
    for _, (kind, detail) in fields:
        if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
            kind, detail = detail[0]
        if kind == Nodetype.NAME:
            yield detail
