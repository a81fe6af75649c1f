"""The band names of files, which must match those of the study."""

from collections.abc import Collection

from bltomo.errors import InputError


def require_same_bands(
    found: Collection[str], where: object, spectrum: Collection[str], used: Collection[str]
) -> None:
    """Data must have every band in use, and none that the study's spectrum does not know."""
    missing = [f"lacks band {band}" for band in used if band not in found]
    unknown = [f"has band {band}, which is not in it" for band in found if band not in spectrum]
    if missing or unknown:
        raise InputError(
            f"{where} does not match the study's bands ({', '.join(spectrum)}): it "
            f"{' and '.join(missing + unknown)}. Name the bands alike in every file. To use only "
            "some of them, list those as bands under [reconstruction]."
        )
