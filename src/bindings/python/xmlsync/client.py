"""A cache joined to a server or a relay."""
import contextlib
import ctypes
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from . import _handle, _json
from ._pool import Loan, Pool, Token
from .documents import FORCE, Document, Variables, bound
from .errors import Conflict
from .live import Live
from .results import Answer, Row, call_for_json, call_for_number
from .rows import RowTransaction, Values

Context = Sequence[Values]


class Traffic(NamedTuple):
    """The bytes are those of arguments and results, without the protocol's framing."""

    round_trips: int
    sent: int
    received: int


class Client:
    """Opens a cache file, and connects only when a call needs the server. Any number of threads may use a client.

    `connection` is what psql's -d takes, or a relay's URL; None leaves it to the PG* variables. `cache` is a path,
    ":memory:" for one that ends with the client, or None for the file that the xmlsync command would use. `token` is
    for a relay; a function is called before the first request, and whenever the relay refuses the last token.
    `patience` is how many seconds a call goes on trying without progress.
    """

    def __init__(self, connection: str | None = None, cache: str | os.PathLike[str] | None = None, *,
                 token: Token | None = None, ca_file: str | os.PathLike[str] | None = None, offline: bool = False,
                 patience: float = 0, cache_bytes: int | None = None) -> None:
        options: dict[int, int | str] = {_handle.OPTION_OFFLINE: offline,
                                         _handle.OPTION_PATIENCE_MS: round(patience * 1000)}
        if ca_file is not None:
            options[_handle.OPTION_CA_FILE] = os.fspath(ca_file)
        if cache_bytes is not None:
            options[_handle.OPTION_CACHE_BYTES] = cache_bytes
        self._pool = Pool(connection, cache, token, options)
        with self._pool.handle():
            pass

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the cache, and cancels the calls of other threads. Uncommitted work stays in the file."""
        self._pool.close()

    @property
    def offline(self) -> bool:
        """While this is true, new calls use no network."""
        return bool(self._pool.options[_handle.OPTION_OFFLINE])

    @offline.setter
    def offline(self, offline: bool) -> None:
        self._pool.options[_handle.OPTION_OFFLINE] = offline
        self._pool.wake_waits()

    @contextlib.contextmanager
    def _changing(self) -> Iterator[_handle.Handle]:
        """Lends a handle for a call that may change what the live queries show."""
        try:
            with self._pool.handle() as handle:
                yield handle
        finally:
            self._pool.wake_waits()

    @property
    def traffic(self) -> Traffic:
        return Traffic(*self._pool.traffic())

    def document(self, name: str, namespaces: Mapping[str, str] | None = None) -> Document:
        """`namespaces` are the prefixes for its XPath expressions. The prefix "" is for names without one."""
        return Document(self._pool.handle, name, dict(namespaces or {}))

    def _watch(self, definition: dict[str, object], context: Context | None) -> Live[list[Row]]:
        with self._pool.handle() as handle:
            text = _json.dumps(definition | ({"context": list(context)} if context else {}))
            return Live(self._pool, call_for_number(handle, "watch", text))

    def live_sql(self, query: str, *params: object, context: Context | None = None) -> Live[list[Row]]:
        """Follows a SELECT, whose parameters are $1, $2 and so on. Needs the server unless the cache has the query."""
        return self._watch({"query": query, "params": params}, context)

    def live_named(self, name: str, args: Values | None = None, *, context: Context | None = None) -> Live[list[Row]]:
        """Follows a view, table or function of a relay's API schema."""
        return self._watch({"name": name, "args": args or {}}, context)

    def live_xpath(self, document: str, xpath: str, variables: Variables | None = None, *,
                   namespaces: Mapping[str, str] | None = None) -> Live[Answer]:
        """Follows an XPath query. Its results are without uncommitted edits."""
        with self._pool.handle() as handle, bound(handle, namespaces or {}, variables or {}):
            return Live(self._pool, call_for_number(handle, "watch_xpath", document, xpath))

    def set_context(self, context: Context) -> None:
        """Updates the criteria of these kinds in the contexts of all live queries. The next wait or sync sends that."""
        with self._changing() as handle:
            handle.call("set_context", _json.dumps(list(context)))

    @contextlib.contextmanager
    def transaction(self, *, send: bool = True, replaces: int = 0) -> Iterator[RowTransaction]:
        """Queues the block's reads and writes as a transaction on tables, and tries to send the queue.

        A refusal raises Conflict, and an exception in the block drops the transaction. `replaces` is the number of a
        refused transaction that is dropped when this one is queued.
        """
        with self._changing() as handle:
            handle.run("rows_begin", ctypes.c_int64(replaces))
            loan = Loan(handle)
            transaction = RowTransaction(loan)
            try:
                with contextlib.closing(loan):
                    yield transaction
                transaction._commit(handle, send)
            except BaseException:
                # A transaction that was not queued exists only in the handle, and goes with it.
                if not transaction.number:
                    handle.cancel()
                raise

    def run(self, body: Callable[[RowTransaction], object], *, attempts: int = 3) -> RowTransaction:
        """Runs body in a transaction. If what it read has changed, it runs again, up to `attempts` times in all."""
        replaces = 0
        while True:
            try:
                with self.transaction(replaces=replaces) as transaction:
                    body(transaction)
                return transaction
            except Conflict:
                attempts, replaces = attempts - 1, transaction.number
                if attempts <= 0 or not transaction.verdict.get("retryable"):
                    raise

    def discard(self, transaction: int, *, force: bool = False) -> None:
        """Drops a queued or refused transaction on tables. One that may have committed is dropped only by force."""
        with self._changing() as handle:
            handle.call("rows_discard", ctypes.c_int64(transaction), FORCE if force else 0)

    def sync(self) -> None:
        """Sends all that is queued, and brings the cached documents and the live rows up to date."""
        with self._changing() as handle:
            handle.call("sync", None)

    def uncommitted(self) -> dict[str, list[dict[str, Any]]]:
        """Lists the open, queued and refused transactions, under "documents" and "rows". Needs no server."""
        with self._pool.handle() as handle:
            return dict(call_for_json(handle, "transactions"))
