"""An XPath subscription is stale exactly when its answer differs, and pulls keep a partial copy right.

XMLSYNC_SEED picks other documents and histories, and XMLSYNC_ROUNDS says how many.
"""
import os

import random_xml
from partial_copy import Copy, document_order
from random_xml import NAMESPACES
from subscriber import Mirror, SubscriberTest
from versions import Tree, Versions

ROUNDS = int(os.environ.get("XMLSYNC_ROUNDS", "2"))

# These read so little that the checker indexes them by ranges of keys, and not by names.
NARROW = [
    "/*/*[{i}]", "/*/*[{i}]/@{a}", "/*/*[{i}]/*[1]/text()", "/*/{n}[1]/{n}", "/*/*[@{a}='{w}']", "/*/@{a}",
    "/*/*[{i}]/following-sibling::node()[1]", "/*/*[last()]/preceding-sibling::*[{i}]/@*", "count(/*/*[{i}]/*)",
    "string(/*/*[{i}])", "boolean(/*/*[{i}]/{n})", "//{n}[@{a}='{w}']/@{a}", "count(//*[@{a}='{w}'])",
    "/*/*[{i}][. = '{w}']/@*", "name(/*/*[{i}]/*[last()])", "/*/*[{i}]/namespace::*", "/*/*[1]/following::*[1]",
]


class Nodes(Mirror):
    def __init__(self, subscription, client, query, versions):
        super().__init__(subscription, client, query)
        self.versions = versions

    def truth(self, db):
        version = self.versions.newest
        return version.root, version.content(self.versions.answer(self.query, self.versions.ts))

    def merged(self, reply):
        if reply.reset:
            self.copy = Copy()
            self.copy.merge(reply.diff, query=self.query)
        else:
            self.copy.merge(reply.diff, cached=[self.query])
        tree = Tree({path: self.copy.nodes[path] for path in sorted(self.copy.nodes, key=document_order)})
        return self.copy.root, tree.content(self.copy.answers[self.query])


class XPathSubscriptions(SubscriberTest):
    def add(self, rng, versions):
        client = self.new_client()
        query = random_xml.fill(rng, rng.choice(NARROW)) if rng.random() < 0.5 else random_xml.query(rng)
        self.listener.listen(client)
        subscription = self.reader.call("subscribe_xpath", client, versions.name, query, NAMESPACES)
        self.keep(Nodes(subscription, client, query, versions))

    def history(self, rounds, **settings):
        for rng, one_round in self.seeds(rounds):
            with one_round:
                self.open(**settings)
                versions = Versions(self, rng, "document", rng.choice([12, 40, 120]))

                def grant():
                    self.db.call("grant_access", versions.name, "reader", "read")

                def recreate():
                    with self.db.transaction():
                        versions.recreate()
                        grant()

                def commit_and_prune():
                    versions.commit()
                    versions.prune()

                grant()
                for _ in range(30):
                    self.add(rng, versions)
                for step in range(1, 31):
                    if step % 14 == 0:
                        self.check(rng.choice([recreate, commit_and_prune]), maintenance="tidy", exact=False)
                        for mirror in self.mirrors:
                            self.pull(mirror)
                        self.assertEqual(self.verdicts(), {})
                        self.listener.take()
                    self.play(rng, rng.choice([versions.commit] * 8 + [versions.put_edited] * 3 + [versions.roll_back]))
                    self.reader.call("unsubscribe", self.mirrors.pop(rng.randrange(len(self.mirrors))).id)
                    self.add(rng, versions)
        self.assert_seen("changed", "unchanged", "patches", "resets")

    def test_large_commits(self):
        """Their keys are in no list, and the checker has to find them in the undo runs."""
        for rng, one_round in self.seeds(1):
            with one_round:
                self.open()
                versions = Versions(self, rng, "document", 4)

                def put(*changed):
                    return lambda: versions.put("<a>" + "".join(
                        f'<b k="{n}">{int(any(n in part for part in changed))}</b>' for n in range(600)) + "</a>")

                put()()
                self.db.call("grant_access", versions.name, "reader", "read")
                for query in "/a/b[3]", "//b[@k = 250]", "//b[@k = 590]", "//b[@k = 400]/@k":
                    client = self.new_client()
                    self.listener.listen(client)
                    self.keep(Nodes(self.reader.call("subscribe_xpath", client, versions.name, query), client, query,
                                    versions))
                self.play(rng, put(range(200)))
                self.check(put(range(500)), put(range(200), range(300, 600)), maintenance="tidy")
                self.assertGreater(self.db.value("SELECT count(*) FROM xmlsync.undo_run"), 2)
        self.assert_seen("changed", "unchanged")

    def test_with_footprints(self):
        self.history(ROUNDS)

    def test_without_footprints(self):
        self.history(max(1, ROUNDS // 4), optimize="off")
