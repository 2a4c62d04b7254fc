"""A throwaway BaseX server on the loopback interface, and a minimal client of its protocol."""
import contextlib
import hashlib
import os
import pathlib
import random
import secrets
import selectors
import socket
import subprocess
import tempfile
import time

from measure import Failure

HOST = "127.0.0.1"


class Server:
    def __enter__(self):
        with contextlib.ExitStack() as stack:
            self.home = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="xmlsync-basex.")))
            self._start(stack)
            self.password = "admin"
            with contextlib.closing(Session(self)) as session:
                self.password = secrets.token_hex(16)
                session.execute(f"PASSWORD {self.password}")
                self.version = session.execute("XQUERY db:system()//version/string()")
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    def _start(self, stack):
        with socket.socket() as probe:
            probe.bind((HOST, 0))
            self.port = probe.getsockname()[1]
        log = self.home / "output"
        with log.open("w") as output:
            process = subprocess.Popen(
                ["basexserver", f"-n{HOST}", f"-p{self.port}", "-z"], cwd=self.home,
                env={**os.environ, "HOME": str(self.home), "JAVA_ARGS": f"-Dorg.basex.path={self.home}/"},
                stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        stack.callback(process.wait)
        stack.callback(process.kill)

        # Its own word, since a port that answers might be someone else's.
        deadline = time.monotonic() + 60
        while f"(port: {self.port})" not in log.read_text():
            if process.poll() is not None or time.monotonic() > deadline:
                raise Failure(f"BaseX did not start:\n{log.read_text()}")
            time.sleep(0.1)


def _md5(text):
    return hashlib.md5(text.encode()).hexdigest()


class Session:
    def __init__(self, server):
        self.socket = socket.create_connection((HOST, server.port))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        greeting = self._read()
        while not greeting.endswith(b"\0"):
            greeting += self._read()
        realm, nonce = greeting[:-1].decode().split(":")
        self.send("admin\0" + _md5(_md5(f"admin:{realm}:{server.password}") + nonce))
        if self._read() != b"\0":
            raise Failure("BaseX refused the login")

    def close(self):
        self.socket.close()

    def _read(self):
        data = self.socket.recv(65536)
        if not data:
            raise Failure("BaseX closed the connection")
        return data

    def send(self, command):
        self.socket.sendall(command.encode() + b"\0")

    def receive(self):
        """Reads a reply: the result, a NUL, a message, a NUL, and a status byte."""
        reply = self._read()
        while reply.count(b"\0", 0, -1) < 2:
            reply += self._read()
        result, message, status = reply.split(b"\0", 2)
        if status != b"\0":
            raise Failure(f"BaseX: {message.decode()}")
        return result.decode()

    def execute(self, command):
        self.send(command)
        return self.receive()


class Query:
    """The counterpart of postgres.Script: a query whose {variables} are drawn from the given ranges."""

    def __init__(self, sessions, template, **ranges):
        self.sessions = sessions
        self.template = "XQUERY " + template
        self.ranges = ranges
        self.runs = 0

    def once(self, **values):
        self.runs += 1
        return self.sessions[0].execute(self.template.format(**values))

    def repeat(self, count, clients=1):
        """Returns the elapsed seconds for one run, less all the processor time of this client.

        Python is slower than pgbench, and TCP than a Unix socket. Neither is to count against BaseX.
        """
        commands = [self.template.format(**{name: random.choice(span) for name, span in self.ranges.items()})
                    for _ in range(count * clients)]
        start, client_start = time.perf_counter(), time.thread_time()
        if clients == 1:
            for command in commands:
                self.sessions[0].execute(command)
        else:
            _share_out(commands, self.sessions[:clients])
        elapsed = time.perf_counter() - start - (time.thread_time() - client_start)
        self.runs += len(commands)
        return elapsed / len(commands)


def _share_out(commands, sessions):
    """Keeps every session busy with one command until none is left."""
    waiting = list(commands)
    with selectors.DefaultSelector() as selector:
        for session in sessions:
            selector.register(session.socket, selectors.EVENT_READ, session)
            session.send(waiting.pop())
        while selector.get_map():
            for key, _ in selector.select():
                key.data.receive()
                if waiting:
                    key.data.send(waiting.pop())
                else:
                    selector.unregister(key.fileobj)
