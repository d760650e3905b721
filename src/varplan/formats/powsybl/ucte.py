"""UCTE text, whose fields are known by their columns."""

from varplan.formats.files import file_error


def clean_ucte(text: str, file: str) -> str:
    """Without the blank lines and trailing blanks that editors add, and with the check that columns can be trusted."""
    lines, block = [], ""
    for number, line in enumerate(text.split("\n"), 1):
        line = line.rstrip()
        if line.startswith("##"):
            block = line[:3]
        elif line and block not in ("", "##C") and ("\t" in line or line[0] == " "):
            raise file_error(file, f"line {number} has a tab or an indent, so its columns cannot be told apart")
        if line:
            lines.append(line)
    if not lines or not lines[0].startswith("##C"):
        raise file_error(file, 'is not a UCTE file, which starts with a line like "##C 2007.05.01"')
    return "\n".join(lines) + "\n"
