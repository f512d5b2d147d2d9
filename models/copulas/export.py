"""A fitted copula in the format of another library."""

from models.copulas.duplicates import CopulaWithDuplicates
from models.copulas.interface import Copula
from models.copulas.vines.vine import VineCopula
from models.errors import InputError


def vinecopulib_json(copula: Copula | None) -> str:
    """A vine as JSON for pyvinecopulib's `Vinecop.from_json`, with its variables in the order of the assets."""
    if isinstance(copula, VineCopula):
        return copula.to_vinecopulib()
    if isinstance(copula, CopulaWithDuplicates) and isinstance(copula.distinct, VineCopula):
        raise InputError(
            "export_unsupported",
            "Some assets repeat or mirror one another (see the model's identical_series note), which vinecopulib "
            "cannot express. Fit the model to one of each.",
        )
    raise InputError(
        "export_unsupported",
        'Only a vine has the vinecopulib format. Fit two or more distinct assets with "copula": {"family": "vine"}.',
    )
