"""Read the options that a message advises."""

import ast
import re

_OPTION = re.compile(r'\b([a-z_]+)=("\w+"|True|False|\[.*?\]|[\d.]*\d)')


def advised(message):
    """Return the options of each alternative."""
    return [
        {name: ast.literal_eval(value) for name, value in options}
        for alternative in re.split(r",? or ", message)
        if (options := _OPTION.findall(alternative))
    ]
