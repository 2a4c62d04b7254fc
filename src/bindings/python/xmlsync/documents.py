"""Reading and editing XML documents."""
import contextlib
import ctypes
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, NamedTuple

from ._handle import Handle
from ._pool import Loan
from .errors import Conflict, Offline
from .results import Answer, call_for_json, call_for_number, call_for_result

Variables = Mapping[str, str | float | bool]
Position = Literal["append", "prepend", "before", "after"]
Lend = Callable[[], contextlib.AbstractContextManager[Handle]]

FRESH, NO_READ, ALL, FORCE = 0x1, 0x2, 0x10, 0x100
_IN_SCOPE = 0x1000
_SIDES = {None: 0, "mine": 0x2000, "theirs": 0x4000}
_POSITIONS: dict[Position, int] = {"append": 0, "prepend": 0x20, "before": 0x40, "after": 0x80}


class Outcome(NamedTuple):
    """What became of a transaction that was not refused. A queued one goes with the next commit or sync."""

    state: Literal["committed", "queued"]
    ts: int | None = None


@contextlib.contextmanager
def bound(handle: Handle, namespaces: Mapping[str, str], variables: Variables) -> Iterator[Handle]:
    with contextlib.ExitStack() as unbind:
        for prefix, uri in namespaces.items():
            handle.run("bind_prefix", prefix, uri)
            unbind.callback(handle.run, "bind_prefix", prefix, None)
        for name, value in variables.items():
            if isinstance(value, (str, bool)):
                handle.run("bind_string" if isinstance(value, str) else "bind_boolean", name, value)
            else:
                handle.run("bind_number", name, ctypes.c_double(value))
            unbind.callback(handle.run, "bind_string", name, None)
        yield handle


def _sized(content: str | bytes) -> tuple[bytes, ctypes.c_size_t]:
    data = content.encode() if isinstance(content, str) else bytes(content)
    return data, ctypes.c_size_t(len(data))


class Editor:
    """Reads and edits of a document. They join its open transaction, and an edit is on disk when its call returns."""

    def __init__(self, lend: Lend, name: str, namespaces: Mapping[str, str]) -> None:
        self._lend, self.name, self.namespaces = lend, name, namespaces

    def _edit(self, function: str, *texts: str, all: bool, variables: Variables | None, flags: int = 0) -> None:
        with self._lend() as handle, bound(handle, self.namespaces, variables or {}):
            handle.call(function, self.name, *texts, flags | (ALL if all else 0))

    def query(self, xpath: str, variables: Variables | None = None, *, read: bool = True,
              fresh: bool = False) -> Answer:
        """Evaluates XPath 1.0, from the cache if that holds the whole answer. The query sees uncommitted edits.

        Unless `read` is false, the open transaction depends on the answer. `fresh` asks the server first.
        """
        with self._lend() as handle, bound(handle, self.namespaces, variables or {}):
            answer: Answer = call_for_result(handle, "query", self.name, xpath,
                                             (FRESH if fresh else 0) | (0 if read else NO_READ))
        return answer

    def set(self, xpath: str, value: str, variables: Variables | None = None, *, all: bool = False) -> None:
        """Sets an attribute, a text node, or an element without child elements. `all` allows any number of them."""
        self._edit("set", xpath, str(value), all=all, variables=variables)

    def add(self, xpath: str, xml: str, variables: Variables | None = None, *, position: Position = "append",
            all: bool = False) -> None:
        """Adds XML after the target's children, or at another position. Its names are read as if they stood there."""
        self._edit("add", xpath, str(xml), all=all, variables=variables, flags=_IN_SCOPE | _POSITIONS[position])

    def add_attribute(self, xpath: str, name: str, value: str, variables: Variables | None = None, *,
                      all: bool = False) -> None:
        self._edit("add_attribute", xpath, name, str(value), all=all, variables=variables)

    def remove(self, xpath: str, variables: Variables | None = None, *, all: bool = False) -> None:
        self._edit("remove", xpath, all=all, variables=variables)

    def apply(self, patch: str | bytes) -> None:
        """Applies all operations of an RFC 5261 patch, or none."""
        with self._lend() as handle:
            handle.call("apply", self.name, *_sized(patch))


class Transaction(Editor):
    """The reads and edits inside `with document.transaction()`. Afterwards, `outcome` says what became of them."""

    outcome: Outcome | None = None


class Document(Editor):
    """An XML document on the server, as far as the cache holds it."""

    def get(self, *, fresh: bool = False) -> str:
        """Returns the whole document as text. That is not recorded as a read."""
        with self._lend() as handle:
            return str(call_for_result(handle, "get", self.name, FRESH if fresh else 0).value)

    def put(self, content: str | bytes, *, if_ts: int = 0) -> int:
        """Stores a whole document at once, outside any transaction, and returns its version. Needs the server."""
        with self._lend() as handle:
            return call_for_number(handle, "put", self.name, *_sized(content), ctypes.c_int64(if_ts))

    def commit(self) -> Outcome:
        """Queues the open transaction, and tries to send the queue. Raises Conflict after a refusal."""
        with self._lend() as handle:
            try:
                return Outcome("committed", call_for_number(handle, "commit", self.name))
            except Offline:
                return Outcome("queued")

    @contextlib.contextmanager
    def _running(self) -> Iterator[tuple[Transaction, Callable[[bool], bool]]]:
        """Gives a transaction, and a function that commits it and returns whether to try again, if that is allowed."""
        def commit(may_retry: bool) -> bool:
            ts, again = ctypes.c_int64(), ctypes.c_int()
            try:
                with loan.handle():
                    handle.call("run_commit", ctypes.byref(ts), ctypes.byref(again))
                transaction.outcome = Outcome("committed", ts.value)
            except Offline:
                transaction.outcome = Outcome("queued")
            except Conflict:
                if not (may_retry and again):
                    raise
            return transaction.outcome is None

        with self._lend() as handle:
            loan = Loan(handle)
            transaction = Transaction(loan.handle, self.name, self.namespaces)
            handle.call("run_begin", self.name)
            try:
                yield transaction, commit
            finally:
                loan.close()
                handle.end_run()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[Transaction]:
        """Commits the block's reads and edits as a transaction of their own. An exception drops them."""
        with self._running() as (transaction, commit):
            yield transaction
            commit(False)

    def run(self, body: Callable[[Editor], object], *, attempts: int = 3) -> Outcome:
        """Runs body as a transaction. After a refusal it runs again on the new data, up to `attempts` times in all."""
        with self._running() as (transaction, commit):
            while not transaction.outcome:
                body(transaction)
                commit((attempts := attempts - 1) > 0)
            return transaction.outcome

    def resolve(self, side: Literal["mine", "theirs"] | None = None, conflict: int = 0) -> dict[str, Any]:
        """Settles the conflicts of the refused transactions for one side: all of them, or the one with a number.

        Once none is left, their edits join the open transaction, to be committed. The result lists those that are left,
        under "conflicts". Reads that have changed are under "changed_reads", and then only a call with a side opens
        the edits again.
        """
        with self._lend() as handle:
            return dict(call_for_json(handle, "resolve", self.name, ctypes.c_int64(conflict), _SIDES[side]))

    def accept(self) -> None:
        """Updates the open transaction's reads to what the cache now holds, once the user has seen the changes."""
        with self._lend() as handle:
            handle.call("accept", self.name)

    def discard(self, transaction: int = 0, *, force: bool = False) -> None:
        """Drops one transaction, or all of this document's. One that may have committed is dropped only by force."""
        with self._lend() as handle:
            handle.call("discard", self.name, ctypes.c_int64(transaction), FORCE if force else 0)

    def forget(self) -> None:
        """Drops the cached answers. The transactions stay."""
        with self._lend() as handle:
            handle.call("forget", self.name)

    def history(self, limit: int = 20) -> list[dict[str, Any]]:
        """Lists the versions on the server, newest first."""
        with self._lend() as handle:
            return list(call_for_json(handle, "history", self.name, ctypes.c_int64(limit)))
