"""The four systems, each with the same operations on an auction site.

`lookup` reads the points of person k, `edit` sets them, `insert` gives that person a new child, and `scan` counts
the keywords in descriptions. Rows have no document to load, store or scan.
"""
import basex
from auction import POINTS
from measure import timed
from postgres import Script

WRITERS = 8
SCAN = "count(//description//keyword)"


def person_path(rest=""):
    """An SQL expression for an XPath that starts at person :k."""
    return f"""('/site/people/person[@id="person' || :k || '"]{rest}')"""


POINTS_PATH = person_path("/profile/points/text()")


def upload(database, auction):
    """Leaves the file uncompressed in a table, so that a load starts at the server, as BaseX's does."""
    database.run("CREATE TABLE file (content text); ALTER TABLE file ALTER content SET STORAGE EXTERNAL")
    database.run("INSERT INTO file VALUES (%b)", auction.content.decode())


class Xmlsync:
    name = "xmlsync"

    def __init__(self, database, people, document="'site'", **ranges):
        """`document` is an SQL expression, which may use variables that have `ranges`."""
        self.database = database
        self._document = document
        self._ranges = {"k": range(people), **ranges}
        patch = f"xmlelement(name patch, xmlelement(name replace, xmlattributes({POINTS_PATH} AS sel), :points::int))"
        addition = f"""xmlelement(name patch, xmlelement(name add, xmlattributes({person_path()} AS sel),
                           xmlelement(name watch, xmlattributes(:points::int AS lot))))"""

        self.lookup = self._script(f"SELECT value FROM xmlsync.evaluate({document}, {POINTS_PATH})")
        self.lookup_by_text = self._script(f"""SELECT value FROM xmlsync.evaluate({document},
            '//person[emailaddress="person' || :k || '@example.invalid"]/name')""")
        self.scan = Script(database, f"SELECT value FROM xmlsync.evaluate({document}, '{SCAN}')", **ranges)
        self.edit = self._script(f"SELECT ts FROM xmlsync.commit_request({document}, {patch}) WHERE committed",
                                 points=POINTS)
        self.insert = self._script(f"SELECT ts FROM xmlsync.commit_request({document}, {addition}) WHERE committed",
                                   points=POINTS)
        # Two writers may pick the same person, and then one of them is rightly refused.
        self.transaction = self._script(
            f"SELECT ts FROM xmlsync.evaluate({document}, {POINTS_PATH})",
            f"""SELECT committed FROM xmlsync.commit_request({document}, {patch},
                    jsonb_build_array(jsonb_build_object('xpath', {POINTS_PATH}, 'ts', :ts::bigint)))
                WHERE committed OR reason = 'conflict'""", points=POINTS)

    def _script(self, *statements, **ranges):
        return Script(self.database, *statements, **self._ranges, **ranges)

    def status_check(self, path, ts, stale):
        """A status check of one read, with the verdict that it must get. `path` is an SQL expression."""
        return self._script(f"""SELECT diff FROM xmlsync.status_check({self._document},
                                    jsonb_build_array(jsonb_build_object('xpath', {path}, 'ts', {ts})))
                                WHERE cardinality(stale) = {int(stale)}""")

    def load(self):
        self.database.run("DROP EXTENSION xmlsync CASCADE; CREATE EXTENSION xmlsync")
        return timed(self.database.run, f"SELECT xmlsync.put_document({self._document}, content) FROM file")[0]

    def stored(self):
        return int(self.database.value("""SELECT sum(pg_total_relation_size(oid)) FROM pg_class
                                          WHERE relnamespace = 'xmlsync'::regnamespace AND relkind = 'r'"""))

    def inserted(self):
        return int(self.database.value(f"SELECT value FROM xmlsync.evaluate({self._document}, 'count(//watch)')"))


class StockXml:
    name = "xml type"

    # The type has no update operation. This is the cheapest stand-in: splice the text, which the cast parses once.
    # Locking first makes concurrent writers queue, where they would otherwise repeat their work or abort.
    SPLICE = """
        CREATE FUNCTION splice(person int, tag text, replaced int, new text) RETURNS int LANGUAGE plpgsql AS $$
        DECLARE
            body text;
            place int;
        BEGIN
            PERFORM FROM stock FOR UPDATE;
            SELECT content::text || '' INTO body FROM stock;
            place := strpos(body, '<person id="person' || person || '">');
            place := place + strpos(substr(body, place, 2000), tag) - 1 + length(tag);
            UPDATE stock SET content = overlay(body PLACING new FROM place FOR replaced)::xml;
            RETURN place;
        END $$"""

    def __init__(self, database, people):
        self.database = database
        database.run("CREATE TABLE stock (content xml)")
        database.run(self.SPLICE)
        k = range(people)
        self.lookup = Script(database, f"SELECT unnest(xpath({POINTS_PATH}, content)) AS value FROM stock", k=k)
        self.scan = Script(database, f"SELECT unnest(xpath('{SCAN}', content)) AS value FROM stock")
        self.edit = Script(database, "SELECT splice(:k, '<points>', 3, :points)", k=k, points=POINTS)
        self.insert = Script(database, """SELECT splice(:k, '</profile>', 0, '<watch lot="' || :points || '"/>')""",
                             k=k, points=POINTS)

    def load(self):
        self.database.run("TRUNCATE stock")
        return timed(self.database.run, "INSERT INTO stock SELECT content::xml FROM file")[0]

    def stored(self):
        return self.database.value("SELECT pg_total_relation_size('stock')")

    def inserted(self):
        return int(self.database.value("SELECT unnest(xpath('count(//watch)', content)) FROM stock"))


class BaseX:
    name = "BaseX"

    def __init__(self, server, auction):
        self._folder = server.home / "data" / "site"
        self._file = server.home / "site.xml"
        self._file.write_bytes(auction.content)
        self._sessions = sessions = [basex.Session(server) for _ in range(WRITERS)]
        # Keep white space as the others do, and use the faster of its two parsers.
        for option in "UPDINDEX true", "CHOP false", "INTPARSE true":
            sessions[0].execute(f"SET {option}")

        k = range(auction.people)
        person = '/site/people/person[@id="person{k}"]'
        self.lookup = basex.Query(sessions, f"{person}/profile/points/text()", k=k)
        self.scan = basex.Query(sessions, SCAN)
        self.edit = basex.Query(sessions, f"replace value of node {person}/profile/points/text() with {{points}}",
                                k=k, points=POINTS)
        self.insert = basex.Query(sessions, f'insert node <watch lot="{{points}}"/> into {person}', k=k, points=POINTS)

    def _everywhere(self, command):
        for session in self._sessions:
            session.execute(command)

    def load(self):
        self._everywhere("CLOSE")
        self._sessions[0].execute("DROP DB site")
        seconds, _ = timed(self._sessions[0].execute, f"CREATE DB site {self._file}")
        self._everywhere("OPEN site")
        return seconds

    def stored(self):
        return sum(file.stat().st_size for file in self._folder.iterdir())

    def inserted(self):
        return int(self._sessions[0].execute("XQUERY count(//watch)"))

    def close(self):
        self._everywhere("CLOSE")
        for session in self._sessions:
            session.close()


class Rows:
    name = "plain rows"

    def __init__(self, database, auction):
        self.database = database
        database.run("""CREATE TABLE person (id int PRIMARY KEY, points int);
                        CREATE TABLE watch (id bigserial PRIMARY KEY, person int, lot int);
                        CREATE TABLE log (id bigserial PRIMARY KEY, person int)""")
        database.run("INSERT INTO person SELECT n - 1, points FROM unnest(%s::int[]) WITH ORDINALITY AS p (points, n)",
                     auction.points)
        k = range(auction.people)
        read = "SELECT points AS value FROM person WHERE id = :k"
        update = "UPDATE person SET points = :points WHERE id = :k RETURNING id"
        self.lookup = Script(database, read, k=k)
        self.edit = Script(database, update, k=k, points=POINTS)
        self.insert = Script(database, "INSERT INTO watch (person, lot) VALUES (:k, :points) RETURNING id",
                             k=k, points=POINTS)
        self.transaction = Script(
            database, read, f"WITH edit AS ({update}) INSERT INTO log (person) SELECT id FROM edit RETURNING id",
            k=k, points=POINTS)

    def inserted(self):
        return self.database.value("SELECT count(*) FROM watch")
