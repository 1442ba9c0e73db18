"""The commands for change points, images and graphs."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from typing import Any

from .command import (
    Command,
    add_column_argument,
    add_likelihood_argument,
    add_link_arguments,
    add_missing_argument,
    add_network_arguments,
    add_noise_argument,
    add_response_argument,
    add_series_arguments,
)

_SWITCHES = {
    "slope": "each piece is a line",
    "memory": "the noise keeps a share of its last value",
    "drift": "the level wanders beneath the noise",
    "variances": "each piece has its own variance",
    "skew": "the noise has a long tail on one side",
    "channel_scales": "each channel has its own noise",
    "correlation": "the channels' noises are correlated",
    "piece_correlation": "each piece has its own correlation of the channels",
}
_OF_NODES = {
    "covariate": "a column with the same effect in every region",
    "position": "a column of coordinates, which can stand in for --graph",
}
_AMOUNTS = {
    "season": ("PERIOD", "a pattern repeats; several periods as in 7,365.25"),
    "rounding": ("STEP", "values were rounded"),
}


def _add_noise(parser: ArgumentParser, takes_counts: bool = False) -> None:
    add_likelihood_argument(parser, takes_counts=takes_counts)
    add_noise_argument(parser)


def _numbers(text: str) -> list[float]:
    return [float(each) for each in text.split(",")]


def _add_series(parser: ArgumentParser) -> None:
    add_column_argument(parser, "the series; repeat it for channels that change together")
    add_series_arguments(parser)
    _add_noise(parser, takes_counts=True)
    add_link_arguments(parser, selects=False)
    meaning = "a column whose effect stays the same; repeat it for several"
    parser.add_argument("--covariate", metavar="NAME", action="append", help=meaning)
    meaning = "a column whose effect changes with the pieces; repeat it for several"
    parser.add_argument("--varying", metavar="NAME", action="append", help=meaning)
    group = parser.add_argument_group("departures, each of which the data decide by default")
    for name, meaning in _SWITCHES.items():
        flag = f"--{name.replace('_', '-')}"
        group.add_argument(flag, action=BooleanOptionalAction, default="auto", help=meaning)
    for name, (amount, meaning) in _AMOUNTS.items():
        kind = _numbers if name == "season" else float
        group.add_argument(
            f"--{name}", metavar=amount, type=kind, nargs="?", const=True, help=meaning
        )
        group.add_argument(f"--no-{name}", dest=name, action="store_const", const=False)
    group.add_argument(
        "--tolerance", metavar="SIZE", type=float, help="leave out changes up to this size"
    )


def _build_series(options: Namespace) -> Any:
    from .series import build_beside

    def build(y: Any, **beside: Any) -> Any:
        from ..models import change_points

        names = "likelihood", "noise", "tolerance", *_SWITCHES, *_AMOUNTS
        given = {name: getattr(options, name) for name in names}
        return change_points(
            y, **beside, **{name: each for name, each in given.items() if each is not None}
        )

    return build_beside(options, build)


def _add_image(parser: ArgumentParser) -> None:
    _add_noise(parser, takes_counts=True)
    parser.add_argument("--channel-axis", metavar="AXIS", type=int, help="the axis of the channels")
    parser.add_argument("--volume", action="store_true", help="three axes are a volume, not colour")
    meaning = "values may vary within a region (default: the data decide)"
    parser.add_argument("--shading", action=BooleanOptionalAction, default="auto", help=meaning)
    parser.add_argument(
        "--tolerance", metavar="SIZE", type=float, help="the least contrast between shaded regions"
    )


def _build_image(options: Namespace) -> Any:
    from .tables import read_image

    image = read_image(options)
    from ..models import image_segments

    given = {n: getattr(options, n) for n in ("likelihood", "noise", "shading", "tolerance")}
    given = {name: each for name, each in given.items() if each is not None}
    if options.volume or options.channel_axis is not None:
        given["channel_axis"] = options.channel_axis
    return image_segments(image, **given)


def _add_graph(parser: ArgumentParser) -> None:
    parser.add_argument("--graph", metavar="FILE", help="a list of edges, or an adjacency matrix")
    for name, meaning in _OF_NODES.items():
        parser.add_argument(
            f"--{name}", metavar="NAME", action="append", help=f"{meaning}; repeat it"
        )
    meaning = "a smooth surface lies under the regions (default: the data decide)"
    parser.add_argument("--smooth", action=BooleanOptionalAction, default="auto", help=meaning)
    parser.add_argument("--node", metavar="NAME", help="the column that names each row's node")
    add_column_argument(parser, "the value at each node; repeat it for several")
    add_response_argument(parser, "y of a regression, whose other columns are the nodes")
    add_network_arguments(parser)
    add_missing_argument(parser)
    _add_noise(parser, takes_counts=True)
    add_link_arguments(parser, selects=False)


def _build_graph(options: Namespace) -> Any:
    from pandas import DataFrame

    from .names import choose_columns
    from .networks import read_graph
    from .tables import read_input_table, read_regression, split_off_sizes, tell_of_table

    if options.response and (options.column or options.node):
        raise ValueError("--response makes the columns the nodes. Leave out --column and --node.")
    if not (options.graph or options.position):
        raise ValueError("Give --graph, or each --position from which to make one.")
    if options.response and options.position:
        raise ValueError("--response makes the columns the nodes. Leave out --position.")
    if options.response:
        table, y = read_regression(options, time_predicts=False)
    else:
        table = _by_node(read_input_table(options), options.node)
    table, sizes = split_off_sizes(options, table)
    for name in (name for name in _OF_NODES if getattr(options, name)):
        sizes[f"{name}s"] = DataFrame(choose_columns(table, getattr(options, name), f"--{name}"))
    X = table = table.drop(columns=[c for name in _OF_NODES for c in sizes.get(f"{name}s", ())])
    if not options.response:
        X, y = None, choose_columns(table, options.column, "--column")
        tell_of_table(options.input, y, table.columns)
    nodes = y.index if X is None else X.columns
    graph = options.graph and read_graph(options, options.graph, nodes)
    from ..models import graph_sparsity

    keywords = {
        name: getattr(options, name) for name in ("likelihood", "noise", "missing", "smooth")
    }
    return graph_sparsity(y, graph, X, **keywords, **sizes)


def _by_node(table: Any, name: str | None) -> Any:
    """Index by the named column, or by a first column that is called node or id."""
    from .names import choose_columns

    if name is None and table.shape[1] > 1 and str(table.columns[0]).lower() in ("node", "id"):
        name = str(table.columns[0])
    if name and table.index.name:
        table = table.reset_index()
    return table.set_index(choose_columns(table, [name], "--node").name) if name else table


COMMANDS = {
    "change-points": Command(
        "the changes in the level, slope, variance or rate of a series",
        "example:nile --plot nile.png",
        _add_series,
        _build_series,
    ),
    "image-segments": Command(
        "the regions of one colour in an image",
        "photo.png --plot regions.png",
        _add_image,
        _build_image,
    ),
    "graph-sparsity": Command(
        "the regions of a graph on which values are constant",
        "values.csv --graph edges.csv --node county --column rate",
        _add_graph,
        _build_graph,
    ),
}
