"""libpq, called directly: a timed request costs about a microsecond of Python."""

import ctypes
import time
from collections.abc import Sequence
from ctypes import c_char_p, c_int, c_void_p
from typing import Any

COMMAND_OK, TUPLES_OK = 1, 2
LIBRARY = ctypes.CDLL("libpq.so.5")


def function(name: str, result: Any, *arguments: Any) -> Any:
    return ctypes.CFUNCTYPE(result, *arguments)((name, LIBRARY))


connect = function("PQconnectdb", c_void_p, c_char_p)
finish = function("PQfinish", None, c_void_p)
error_message = function("PQerrorMessage", c_char_p, c_void_p)
execute = function("PQexec", c_void_p, c_void_p, c_char_p)
prepare = function("PQprepare", c_void_p, c_void_p, c_char_p, c_char_p, c_int, c_void_p)
execute_prepared = function("PQexecPrepared", c_void_p, c_void_p, c_char_p, c_int, c_void_p, c_void_p, c_void_p, c_int)
result_status = function("PQresultStatus", c_int, c_void_p)
row_count = function("PQntuples", c_int, c_void_p)
column_count = function("PQnfields", c_int, c_void_p)
column_name = function("PQfname", c_char_p, c_void_p, c_int)
get_value = function("PQgetvalue", c_char_p, c_void_p, c_int, c_int)
clear = function("PQclear", None, c_void_p)


def log_in(port: int) -> int:
    return int(connect(f"host=127.0.0.1 port={port} user=postgres dbname=postgres"
                       " sslmode=disable gssencmode=disable".encode()))


class Client:
    """One connection. After a request, `rows` is the number of rows and `last` is the last, by column name."""

    def __init__(self, port: int, prepared: bool = False):
        self.handle = log_in(port)
        self.prepared, self.rows = prepared, 0
        self.last: dict[str, str] = {}
        self.statements: dict[str, bytes] = {}
        self.take(execute(self.handle, b"SELECT 1"))

    def run(self, sql: str, values: Sequence[object] = ()) -> float:
        """The seconds that a statement takes. $1, $2... are bound if `prepared`, and else pasted in."""
        if self.prepared:
            bound = (c_char_p * len(values))(*(str(value).encode() for value in values))
            send, arguments = execute_prepared, (self.statement(sql), len(values), bound, None, None, 0)
            return self.time(send, *arguments)
        for number, value in enumerate(values, 1):
            sql = sql.replace(f"${number}", str(value) if str(value).isdigit() else f"'{value}'")
        return self.run_plain(sql)

    def run_plain(self, sql: str) -> float:
        return self.time(execute, sql.encode())

    def time(self, send: Any, *arguments: Any) -> float:
        start = time.perf_counter()
        result = send(self.handle, *arguments)
        seconds = time.perf_counter() - start
        self.take(result)
        return seconds

    def statement(self, sql: str) -> bytes:
        if sql not in self.statements:
            self.statements[sql] = f"s{len(self.statements)}".encode()
            self.take(prepare(self.handle, self.statements[sql], sql.encode(), 0, None))
        return self.statements[sql]

    def take(self, result: int) -> None:
        assert result_status(result) in (COMMAND_OK, TUPLES_OK), error_message(self.handle).decode()
        self.rows = row_count(result)
        self.last = {column_name(result, at).decode(): get_value(result, self.rows - 1, at).decode()
                     for at in range(column_count(result) if self.rows else 0)}
        clear(result)

    def close(self) -> None:
        finish(self.handle)


class Visitor(Client):
    """Each `run` has a new connection, and its time includes the login."""

    def __init__(self, port: int):
        super().__init__(port)
        self.port = port

    def run(self, sql: str, values: Sequence[object] = ()) -> float:
        self.close()
        start = time.perf_counter()
        self.handle = log_in(self.port)
        return time.perf_counter() - start + super().run(sql, values)
