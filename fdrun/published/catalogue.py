"""The sources, their tables and figures, and the bundled config that computes each."""

from collections.abc import Sequence

from fdrun.errors import ConfigError, nearest, quote
from fdrun.immutable import immutable

FIGURE = "figure-"


@immutable
class Source:
    authors: str
    work: str
    remark: str


@immutable
class Entry:
    id: str
    config: str
    description: str
    remark: str = ""

    @property
    def source(self) -> str:
        return self.id.partition("/")[0]

    @property
    def number(self) -> str:
        return self.id.partition("/")[2]


SOURCES = {
    "thesis": Source(
        "Othechar (2013)",
        "MSc dissertation, UNESP: finite differences for Poisson's equation on irregular domains.",
        "The thesis truncates where fdrun rounds, so a last digit may differ by one, and it pads "
        "some short values with zeros: 5.300e-3 stands for 0.0053. On a domain its iim and miis "
        "read the boundary flux from the exact solution; that mode is labelled 'exact flux'.",
    ),
    "pipe": Source(
        "Dakuzaku, Viezel and de Paulo (2023)",
        "Fully developed flow in a pipe.",
        "Its scheme is mcl on the box [-1, 1]^2, so N = 2/h.",
    ),
    "jump2d": Source(
        "Rojas Meza, de Souza and Cuminato",
        "SBMAC Proceeding Series: the immersed interface method for Poisson's equation in 2D.",
        "The paper states no box. With [-1, 1]^2, N = 2/h.",
    ),
    "compact": Source(
        "SBMAC Proceeding Series 3(1) (2015)",
        "Compact differences across jumps, doi:10.5540/03.2015.003.01.0301.",
        "On the finest grids round-off is a visible part of the error, there as here.",
    ),
    "leveque-li": Source(
        "LeVeque and Li (1994)",
        "SIAM J. Numer. Anal. 31: the immersed interface method. The numbers are its examples'.",
        "The errors depend on which point completes each irregular stencil, and on where the jumps "
        "are expanded, so they agree in size and order but not digit for digit.",
    ),
    "adi": Source(
        "Ayres",
        "IMPA report: Peaceman-Rachford for the heat equation in 2D.",
        "The report prints no numbers. Its figures are recomputed with its h = 0.05 and k = 0.005, "
        "and checked against the cosine series of the exact solution.",
    ),
}

_OFF_GRID = {
    "cosine-off-grid": "problem (4.8), boundary at 1",
    "cubic-off-grid": "problem (4.9), boundary at sqrt(2)",
    "exponential-off-grid": "problem (4.10), boundary at pi/2",
    "sine-off-grid": "problem (4.11), boundary at pi",
}


def _figures(source: str, *figures: tuple[str, str, str]) -> list[Entry]:
    return [Entry(f"{source}/{FIGURE}{number}", *rest) for number, *rest in figures]


ENTRIES = (
    Entry("thesis/4.1", "two-materials", "problem (4.4), a jump in beta; max error"),
    Entry("thesis/4.2", "everything-jumps", "problem (4.5), where everything jumps; max error"),
    Entry(
        "thesis/4.3",
        "cosine-on-grid",
        "problem (4.7), boundary on a node; max error",
        "The thesis prints one column, which holds for all four methods.",
    ),
    *(
        Entry(f"thesis/4.{4 + 2 * k + second}", config, f"{problem}; {norm} error")
        for k, (config, problem) in enumerate(_OFF_GRID.items())
        for second, norm in enumerate(["max", "L2"])
    ),
    Entry(
        "thesis/6.1",
        "square-poisson",
        "problem (6.2), a square; max error",
        "The boundary lies on grid lines, where all three methods are the five-point scheme, so "
        "the three printed columns cannot differ as they do. The values for mcl belong to the box "
        "[-1, 1]^2, not to the stated [-2, 2]^2.",
    ),
    Entry(
        "thesis/6.2",
        "circle-poisson-thesis",
        "problem (6.3), the unit disc; max error",
        "The thesis leaves part of the set-up unstated, so only size and order can be compared.",
    ),
    *_figures(
        "thesis",
        ("2.1", "string-point-load", "a string under a point load"),
        ("2.2", "string-point-load", "the hat kernel"),
        ("2.3", "string-point-load", "the cosine kernel"),
        ("2.4", "string-point-load", "the point load, spread by the hat kernel"),
        ("4.1", "stiff-string-point-load", "iim beside ibm at a point load"),
        ("4.2", "value-jump", "a jump in u"),
        ("4.3", "slope-jump", "a jump in the slope"),
        ("4.4", "two-materials", "problem (4.4), a jump in beta"),
        ("4.5", "everything-jumps", "problem (4.5), where everything jumps"),
        *((f"4.{6 + k}", *case) for k, case in enumerate(_OFF_GRID.items())),
    ),
    Entry(
        "pipe/1",
        "pipe-flow",
        "relative L2 error of the velocity",
        "The paper's order 3 is wrong: the method has order 2. The paper's own errors give 2.15, "
        "1.69 and 2.19, so each printed order is too high by 1.",
    ),
    Entry(
        "pipe/2",
        "pipe-flow",
        "condition number, and Jacobi and Gauss-Seidel iterations",
        "The iterations start from zero and stop at a relative change of 1e-11.",
    ),
    Entry("pipe/averages", "pipe-flow", "mean and maximum velocity, and their ratio"),
    *_figures(
        "pipe",
        ("4", "pipe-flow", "the matrix's sparsity"),
        ("5", "pipe-flow", "contours of the velocity"),
        ("6", "pipe-flow", "the velocity's surface and profile"),
        ("7", "pipe-flow", "the velocity and its error on two grids"),
        ("8", "pipe-flow", "error, iterations and conditioning under refinement"),
        ("9", "pipe-flow", "the effect of the pressure gradient"),
        ("10", "pipe-flow", "the effect of the viscosity"),
    ),
    Entry(
        "jump2d/1",
        "disc-exponential",
        "a steep solution on a disc, at orders 2 and 4; max error",
        "The source term used is the Laplacian of the paper's solution. The printed one is too "
        "small by a factor of exp(-7/4).",
    ),
    *_figures("jump2d", ("1", "disc-exponential", "the solution, with its jump at the circle")),
    Entry("compact/1", "first-derivative-hole", "the first derivative across a hole"),
    Entry("compact/2", "second-derivative-hole", "the second derivative across a hole"),
    *_figures(
        "compact",
        ("3", "first-derivative-hole", "the first derivative"),
        ("4", "second-derivative-hole", "the second derivative"),
    ),
    Entry("leveque-li/1", "circle-line-source", "a line source on a circle; max error"),
    Entry("leveque-li/2", "circle-two-materials", "a variable beta that jumps; max error"),
    Entry("leveque-li/3", "circle-value-jump", "a jump in u and in its flux; max error"),
    *_figures(
        "adi",
        ("1", "hot-square", "the initial data"),
        ("2", "hot-square", "a1 = a2 = 0.1, t = 0.5"),
        ("3", "hot-square", "a1 = a2 = 0.1, t = 1"),
        ("4", "hot-square", "a1 = a2 = 0.1, t = 5"),
        ("5", "hot-square-anisotropic", "a1 = 0.1, a2 = 0.05, t = 1"),
        ("6", "hot-square-anisotropic", "a1 = 0.1, a2 = 0.01, t = 1"),
        ("7", "hot-square-anisotropic", "a1 = 0.1, a2 = 0.001, t = 1"),
        ("8", "hot-square-slow-x", "a1 = 0.001, a2 = 0.1, t = 1"),
        ("9", "hot-square-fast", "a1 = a2 = 10, t = 1"),
        ("10", "hot-square-slow", "a1 = a2 = 0.001, t = 1"),
        ("11", "hot-square-slow", "a1 = a2 = 0.001, t = 30"),
    ),
)


def select(ids: Sequence[str]) -> list[Entry]:
    """The entries that the IDs name, once each and in the catalogue's order."""
    chosen = {entry for name in ids for entry in _named(name)}
    return [entry for entry in ENTRIES if entry in chosen or not ids]


def _named(typed: str) -> list[Entry]:
    name = typed.strip().lower().rstrip("/")
    if name in SOURCES:
        return [entry for entry in ENTRIES if entry.source == name]
    source, _, number = name.rpartition("/")
    # A bare number is a table's, or a figure's if no table has it.
    for wanted in (number, FIGURE + number):
        found = [e for e in ENTRIES if e.number == wanted and source in ("", e.source)]
        if len(found) > 1:
            choices = ", ".join(entry.id for entry in found)
            raise ConfigError(f"{quote(typed)} is in several sources. Choose from: {choices}.")
        if found:
            return found
    known = [*SOURCES, *(entry.id for entry in ENTRIES)]
    guess = f"thesis/{name}" if name[:1].isdigit() else name
    raise ConfigError(
        f"no source, table or figure has the ID {quote(typed)}. {nearest(guess, known)} "
        "'fdrun list tables' shows them all."
    )
