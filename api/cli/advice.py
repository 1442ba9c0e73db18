"""Reword the library's advice, which names Python's arguments, for the command line."""

import re
from argparse import Namespace

# Each pattern, what is said in its place, and the flag that the command must have for that.
_REWORDED = (
    (r"na_values=\[\]", "--na ''", "na"),
    (r"na_values=\[(.+?)\]", r"--na=\1", "na"),
    (r"day_first=True or day_first=False", "--dates day-first or --dates month-first", "dates"),
    (
        r"Symmetrise it (with \S+\(\)|with \(A .*?/ 2|by dropping that column)",
        "Pass --undirected",
        "undirected",
    ),
    (r'name it "weight"', "pass --weight NAME", "weight"),
    (r"list each edge once with its total as the weight", "pass --sum-repeats", "weight"),
    (r": pass an unweighted graph to say that this is what you mean", "", ""),
    (r'negative="clip", "abs" or "keep"', "--negative clip, abs or keep", "negative"),
    (r'Say what they mean with negative=.*"keep"', "Remove those edges from the file", ""),
    (r"as covariance=, with n", "with --covariance and --n", "covariance"),
    (r"pass standardize=True", "leave out --no-standardize", "no_standardize"),
    (r"pass \(covariance \+ covariance.T\) / 2", "average the matrix with its transpose", ""),
    (r"mark it as missing with NaN", "name it as a mark for a missing value with --na", "na"),
    (r"Drop it, or make it the index", "Remove it from the file, or make it the first column", ""),
    (r"Convert it to numbers, or make it the index", "Write it as numbers, or remove it", ""),
    (r", or pass plain arrays to match them by position", "", ""),
    (r"Label (\w+) by node", r"Name the column of nodes with --node", "node"),
    (r" Pass thin=1 to keep them all\.", "", ""),
    (r"(use|Try) change_points", r"\1 change-points", ""),
    (r"with numpy\.moveaxis", "in the file", ""),
)
_KEYWORD = re.compile(r'(?<=\s)([a-z_]+)=(?:"(\w+)"|([\d.]*\d)|True|(?=[\s.,]))')


def in_flags(message: str, options: Namespace) -> str:
    """Name the flags of this command in place of keywords and methods."""
    for pattern, wording, flag in _REWORDED:
        if not flag or flag in options:
            message = re.sub(pattern, wording, message)

    def as_flag(match: re.Match[str]) -> str:
        if match[1] not in options:
            return match[0]
        return " ".join(filter(None, [f"--{match[1].replace('_', '-')}", match[2] or match[3]]))

    return _KEYWORD.sub(as_flag, message)
