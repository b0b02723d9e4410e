"""Tables and lists as a piece of HTML, for a notebook, which has a style of its own."""

import html
from collections.abc import Sequence

from fdrun.report.blocks import PLUS_MINUS, Block, Items, Paragraph, Row, Table, plain


def fragment(blocks: Sequence[Block]) -> str:
    return "\n".join(map(_fragment, blocks))


def _fragment(block: Block) -> str:
    def text(words: str) -> str:
        # A notebook would typeset what stands between two dollar signs in one element.
        shown = html.escape("±" if words == PLUS_MINUS else plain(words))
        return shown.replace("$", "<span>$</span>")

    def rows(table: Table, cells: Sequence[Row], tag: str) -> str:
        sides = ["left" if k in table.words else "right" for k in range(len(table.head))]
        marked = (
            (f'<{tag} style="text-align: {side}">{text(cell)}</{tag}>' for side, cell in pairs)
            for pairs in (zip(sides, row, strict=True) for row in cells)
        )
        return "".join(f"<tr>{''.join(row)}</tr>" for row in marked)

    match block:
        case Table():
            notes = "".join(f"<p>{text(note)}</p>" for note in block.notes)
            return (
                f"<p><b>{text(block.title)}</b></p><table>"
                f"<thead>{rows(block, [block.head], 'th')}</thead>"
                f"<tbody>{rows(block, [*block.rows, *block.foot], 'td')}</tbody></table>{notes}"
            )
        case Items(title, items):
            listed = "".join(f"<li>{text(item)}</li>" for item in items)
            return f"<p><b>{text(title)}</b></p><ul>{listed}</ul>"
        case Paragraph(words):
            return f"<p>{text(words)}</p>"
    return ""
