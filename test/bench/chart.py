"""Draws the times of a side-by-side table as dots on a logarithmic axis, in SVG."""
import math
from xml.sax.saxutils import escape

from results import Figure

WIDTH, LEFT, RIGHT, TOP, LINE, GAP = 800, 130, 150, 84, 17, 16
# Mid tones on no background, so that the chart reads on white and on dark pages.
INK = "#757d87"
COLOURS = "#2f81f7", "#a371f7", "#cc6d1a", INK  # by the table's rows


def _text(x, y, content, colour=INK, extra=""):
    return f'<text x="{x:.1f}" y="{y:.1f}" fill="{colour}" {extra}>{escape(content)}</text>'


def _line(x1, y1, x2, y2):
    return f'<path d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}" stroke="{INK}" stroke-opacity="0.25"/>'


def _seconds(figure):
    return 1 / figure.value if figure.unit == "per second" else figure.value


def draw(table):
    groups = {column: [(row[0], colour, row[index]) for row, colour in zip(table.rows, COLOURS) if row[index]]
              for index, column in enumerate(table.columns) if index and table.rows[0][index].unit != "bytes"}
    powers = [math.log10(_seconds(figure)) for marks in groups.values() for _, _, figure in marks]
    low, high = math.floor(min(powers)), math.ceil(max(powers))

    def place(seconds):
        return LEFT + (math.log10(seconds) - low) / (high - low) * (WIDTH - LEFT - RIGHT)

    shapes, y = [], TOP
    for column, marks in groups.items():
        shapes.append(_line(10, y, WIDTH - 10, y))
        shapes.append(_text(10, y + (GAP + LINE * len(marks)) / 2 + 5, column, extra='font-weight="bold"'))
        for number, (system, colour, figure) in enumerate(marks):
            x, middle = place(_seconds(figure)), y + GAP / 2 + LINE * (number + 0.5)
            shapes.append(f'<circle cx="{x:.1f}" cy="{middle:.1f}" r="5" fill="{colour}"/>')
            shapes.append(_text(x + 10, middle + 4.5, f"{system} {figure}", colour,
                                "" if number else 'font-weight="bold"'))
        y += GAP + LINE * len(marks)

    axis = []
    for power in range(low, high + 1):
        x = place(10 ** power)
        axis += [_line(x, TOP, x, y), _text(x, TOP - 8, str(Figure(10 ** power, "seconds")),
                                            extra='text-anchor="middle"')]
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y + 10}" viewBox="0 0 {WIDTH} {y + 10}" '
        'font-family="sans-serif" font-size="13" role="img">',
        f"<title>{escape(table.title)}</title>",
        _text(10, 24, table.title, extra='font-size="17" font-weight="bold"'),
        _text(10, 45, "Time for one operation, on a logarithmic axis: left is faster. BaseX does not sync to disk."),
        *axis, *shapes, "</svg>\n"])
