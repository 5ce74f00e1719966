"""Users' text, made safe to print."""


def one_line(text: str) -> str:
    """A file's name may hold line breaks, terminal codes or undecodable bytes."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" + "s" * (number != 1)
