"""Turns the tables into Markdown, which is aligned so that it also reads well in a terminal."""
import re
import textwrap

from measure import Failure

FIGURES = r"(?<=^<!-- figures: {} -->\n).*?(?=^<!-- end of figures -->$)"


def _grid(columns, rows, right_aligned=True):
    cells = [columns, *(["" if cell is None else str(cell) for cell in row] for row in rows)]
    first, *others = [max(3, *map(len, column)) for column in zip(*cells)]
    align, rule_end = (str.rjust, ":") if right_aligned else (str.ljust, "-")
    lines = [[row[0].ljust(first), *map(align, row[1:], others)] for row in cells]
    lines.insert(1, ["-" * first, *("-" * (width - 1) + rule_end for width in others)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _wrap(text, **options):
    return textwrap.fill(text, 100, break_on_hyphens=False, break_long_words=False, **options)


def _list(title, sentences):
    items = "\n".join(_wrap(sentence, initial_indent="- ", subsequent_indent="  ") for sentence in sentences)
    return [f"**{title}**\n\n{items}\n"] if items else []


def section(table):
    return f"### {table.title}\n\n{_wrap(table.note)}\n\n{_grid(table.columns, table.rows)}\n"


def summary(tables):
    return [*_list("Where a peer wins", [win for table in tables for win in table.peer_wins]),
            *_list("Missed targets", [miss for table in tables for miss in table.missed])]


def part(name, machine, tables):
    """Returns the figures of one part, which say themselves when and where they were measured."""
    when = f"on {machine['Date']} with xmlsync {machine['xmlsync']}"
    origin = f"*Part `{name}`, measured {when}: {machine['Processor']}.*"
    return "\n".join([*map(section, tables), *summary(tables), f"{_wrap(origin)}\n"])


def hardware(machine):
    rows = [row for row in machine.items() if row[0] not in ("Date", "xmlsync")]
    return f"{_grid(['', ''], rows, right_aligned=False)}\n"


def _block(name):
    return re.compile(FIGURES.format(name), re.MULTILINE | re.DOTALL)


def page_of(folder, name):
    """Returns the one page of a folder that has markers for the figures of a name."""
    pages = [page for page in folder.glob("*.md") for _ in _block(name).finditer(page.read_text())]
    if len(pages) != 1:
        raise Failure(f"one page of {folder} needs a line <!-- figures: {name} --> and, below it, a line "
                      "<!-- end of figures -->")
    return pages[0]


def record(folder, name, figures):
    """Puts new figures between the markers of a name."""
    page = page_of(folder, name)
    page.write_text(_block(name).sub(lambda _: f"\n{figures}\n", page.read_text()))
