"""Where CREATE EXTENSION must refuse."""
from server import ServerTest


class Install(ServerTest):
    def database(self, name, options=""):
        self.db.execute(f"CREATE DATABASE {name} TEMPLATE template0 {options}")
        return self.connect(dbname=name, client_encoding="UTF8")

    def test_other_encodings_are_refused(self):
        for encoding in ("LATIN1", "SQL_ASCII", "EUC_JP"):
            with self.subTest(encoding), self.raises("0A000", f"UTF8, not {encoding}"):
                self.database(encoding.lower(), f"ENCODING '{encoding}'").execute("CREATE EXTENSION xmlsync")

    def test_schema_of_an_ordinary_role_is_refused(self):
        self.db.execute("CREATE ROLE early")
        db = self.database("taken", "OWNER early")
        db.execute("SET ROLE early; CREATE SCHEMA xmlsync; RESET ROLE")
        with self.raises("42501", "not a superuser"):
            db.execute("CREATE EXTENSION xmlsync")
        db.execute("ALTER SCHEMA xmlsync OWNER TO postgres; CREATE EXTENSION xmlsync")
        db.call("put_document", "d", "<a>1</a>")
        self.assertEqual(db.scalar("d", "/a"), "1")
