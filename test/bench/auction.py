"""Generates auction sites shaped like XMark's. The same size always gives the same bytes."""
import functools
import random

REGIONS = {"africa": 3, "asia": 9, "australia": 10, "europe": 27, "namerica": 46, "samerica": 5}  # % of the items
ITEMS, PEOPLE, OPEN_AUCTIONS, CLOSED_AUCTIONS = 370, 440, 205, 165  # in one MB
CITIES = "Accra Bergen Cusco Delft Essen Fukuoka Graz Hobart Izmir Jaipur Kassel Lyon".split()
# The values that the benchmark edits. They recur, because BaseX takes twice as long to index a value that is new.
POINTS = range(100, 400)
COMMON_WORDS = "antique boxed mint rare signed worn".split()


class Auction:
    """A document: its content, and the facts against which the systems' answers are checked."""

    def __init__(self, megabytes):
        self.megabytes = megabytes
        self.items = round(ITEMS * megabytes)
        self.people = round(PEOPLE * megabytes)
        self.keywords = 0  # all of them lie inside a description
        self.names = []  # by person number
        self.points = []  # likewise; always three digits

        self._random = random.Random(1)
        syllables = [onset + vowel + coda for onset in "bdfghklmnprstvw" for vowel in "aeiou" for coda in ("", *"lnrs")]
        self._vocabulary = ["".join(self._random.choices(syllables, k=self._random.randint(1, 3)))
                            for _ in range(17000)] + COMMON_WORDS * 60
        self.content = "".join(self._site()).encode()

    def _site(self):
        yield "<site><regions>"
        share = first = 0
        for region, percent in REGIONS.items():
            share += percent
            end = self.items * share // 100
            yield from self._list(region, self._item, range(first, end))
            first = end
        yield "</regions>"
        yield from self._list("people", self._person, range(self.people))
        yield from self._list("open_auctions", self._open_auction, range(round(OPEN_AUCTIONS * self.megabytes)))
        yield from self._list("closed_auctions", self._closed_auction, range(round(CLOSED_AUCTIONS * self.megabytes)))
        yield "</site>"

    @staticmethod
    def _list(name, make, numbers):
        yield f"<{name}>"
        yield from map(make, numbers)
        yield f"</{name}>"

    def _item(self, number):
        categories = "".join(f'<incategory category="category{self._between(0, 99)}"/>' for _ in self._times(1, 3))
        return (f'<item id="item{number}"><location>{self._random.choice(CITIES)}</location>'
                f"<quantity>{self._between(1, 5)}</quantity><name>{self._words(1, 3)}</name>"
                f"{self._description()}<shipping>{self._words(3, 8)}</shipping>{categories}</item>")

    def _person(self, number):
        self.names.append(self._words(2, 2).title())
        self.points.append(self._random.choice(POINTS))
        contact = (self._maybe(f"<phone>+{self._between(10 ** 9, 10 ** 10)}</phone>")
                   + self._maybe(f"<address><street>{self._between(1, 99)} {self._words(1, 2)}</street>"
                                 f"<city>{self._random.choice(CITIES)}</city></address>")
                   + self._maybe(f"<homepage>https://example.invalid/{self._words(1, 1)}</homepage>")
                   + self._maybe(f"<creditcard>{self._between(10 ** 15, 10 ** 16)}</creditcard>"))
        income = self._maybe(f' income="{self._between(100, 90000)}"')
        education = self._maybe(f"<education>{self._words(1, 2)}</education>")
        return (f'<person id="person{number}"><name>{self.names[-1]}</name>'
                f"<emailaddress>person{number}@example.invalid</emailaddress>{contact}"
                f"<profile{income}>{education}<age>{self._between(16, 80)}</age>"
                f"<points>{self.points[-1]}</points></profile></person>")

    def _open_auction(self, number):
        initial = self._between(1, 300)
        increases = [self._between(1, 60) for _ in self._times(0, 8)]
        bidders = "".join(f"<bidder><date>{self._date()}</date>{self._someone('personref')}"
                          f"<increase>{increase}</increase></bidder>" for increase in increases)
        return (f'<open_auction id="open_auction{number}"><initial>{initial}</initial>{bidders}'
                f"<current>{initial + sum(increases)}</current>{self._lot()}"
                f"<interval><start>{self._date()}</start><end>{self._date()}</end></interval></open_auction>")

    def _closed_auction(self, _):
        return (f"<closed_auction>{self._someone('buyer')}<price>{self._between(1, 800)}</price>"
                f"<date>{self._date()}</date>{self._lot()}</closed_auction>")

    def _lot(self):
        return (f'<itemref item="item{self._between(0, self.items - 1)}"/>{self._someone("seller")}'
                f"<annotation>{self._someone('author')}{self._description()}</annotation>")

    def _description(self):
        return f"<description>{self._block(depth=0)}</description>"

    def _block(self, depth):
        if depth < 2 and self._random.random() < 0.3:
            entries = "".join(f"<listitem>{self._block(depth + 1)}</listitem>" for _ in self._times(1, 4))
            return f"<parlist>{entries}</parlist>"
        tags = self._random.choices(("keyword", "bold", "emph"), k=self._between(0, 4))
        self.keywords += tags.count("keyword")
        marked = "".join(f" <{tag}>{self._words(1, 3)}</{tag}> {self._words(4, 24)}" for tag in tags)
        return f"<text>{self._words(10, 50)}{marked}</text>"

    def _someone(self, role):
        return f'<{role} person="person{self._between(0, self.people - 1)}"/>'

    def _date(self):
        return f"{self._between(2018, 2025)}-{self._between(1, 12):02}-{self._between(1, 28):02}"

    def _words(self, least, most):
        return " ".join(self._random.choices(self._vocabulary, k=self._between(least, most)))

    def _maybe(self, text):
        return text if self._random.random() < 0.5 else ""

    def _times(self, least, most):
        return range(self._between(least, most))

    def _between(self, least, most):
        return least + int(self._random.random() * (most - least + 1))


@functools.cache
def generate(megabytes):
    return Auction(megabytes)
