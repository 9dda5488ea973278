"""Tables as the docs hold them."""


def markdown_row(cells):
    return "| " + " | ".join(cells) + " |"


def markdown_table(header, rows):
    return "\n".join(map(markdown_row, [header, ["---"] * len(header), *rows]))
