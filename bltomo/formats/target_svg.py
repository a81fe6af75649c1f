"""The geometry target, as a drawing to print."""

from calibration.target import ROWS, Target

_PAGE_MARGIN_MM = 12


def target_svg(target: Target) -> str:
    width, height = target.size_mm
    page_width, page_height = max(width, 90) + 2 * _PAGE_MARGIN_MM, height + 3 * _PAGE_MARGIN_MM
    left, top = -page_width / 2, -height / 2 - _PAGE_MARGIN_MM
    notes = [
        "Print at 100%. Glue to flat card, and cut just inside the line.",
        f"Top and bottom rows: {(ROWS - 1) * target.pitch_mm:g} mm apart. Large dot: upper left.",
    ]
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{page_width:g}mm"'
        f' height="{page_height:g}mm" viewBox="{left:g} {top:g} {page_width:g} {page_height:g}">',
        f'<rect x="{-width / 2:g}" y="{-height / 2:g}" width="{width:g}" height="{height:g}"'
        ' fill="white" stroke="grey" stroke-width="0.1"/>',
        *(f'<circle cx="{x:g}" cy="{-z:g}" r="{radius:g}"/>' for x, z, radius in target.dots_mm),
        *(
            f'<text y="{height / 2 + 10 + 5 * line:g}" font-size="3" font-family="sans-serif"'
            f' text-anchor="middle">{note}</text>'
            for line, note in enumerate(notes)
        ),
        "</svg>\n",
    ]
    return "\n".join(parts)
