"""One XPath query in libxml2, through lxml, in a child process that is ended if it takes too long."""
import multiprocessing

from lxml import etree

from measure import timed


class TooSlow(Exception):
    pass


class Evaluator:
    def __init__(self, content, xpath, limit):
        self._limit = limit
        self._pipe, other_end = multiprocessing.Pipe()
        self._process = multiprocessing.get_context("fork").Process(
            target=_serve, args=(other_end, content, xpath), daemon=True)
        self._process.start()
        other_end.close()

    def close(self):
        self._process.kill()
        self._process.join()
        self._pipe.close()

    def parse(self):
        """Returns the seconds for building a new DOM."""
        return self._ask("parse", None)

    def evaluate(self):
        """Returns the seconds for evaluating the query on that DOM."""
        return self._ask("evaluate", self._limit)

    def answer(self):
        """Returns the nodes' string-values, or a list of one number."""
        return self._ask("answer", None)

    def _ask(self, request, limit):
        self._pipe.send(request)
        if not self._pipe.poll(limit):
            raise TooSlow
        return self._pipe.recv()


def _serve(pipe, content, xpath):
    query = etree.XPath(xpath)
    # Counting the nodes keeps the making of Python objects out of libxml2's time.
    is_node_set = isinstance(query(etree.Element("empty")), list)
    timed_query = etree.XPath(f"count({xpath})") if is_node_set else query
    string_value = etree.XPath("string()", smart_strings=False)
    tree = None
    while True:
        request = pipe.recv()
        if request == "parse":
            tree = None  # freed before the clock starts
            seconds, tree = timed(etree.fromstring, content)
            pipe.send(seconds)
        elif request == "evaluate":
            pipe.send(timed(timed_query, tree)[0])
        elif is_node_set:
            pipe.send([str(node) if isinstance(node, str) else string_value(node) for node in query(tree)])
        else:
            pipe.send([f"{query(tree):.15g}"])
