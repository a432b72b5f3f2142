"""Draws each workload's CPU as a share of OpenTelemetry's, as SVG."""

from pathlib import Path

LEFT, FULL, ROW = 130, 500, 52
MEASURES = (("agent's thread", "#2563eb"), ("whole process", "#93b4f5"))


def draw(shares: dict[str, list[float]], path: Path) -> None:
    height = 66 + ROW * len(shares)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{LEFT + FULL + 30}" height="{height}"'
        ' font-family="sans-serif" font-size="13" fill="#1f2937">',
        '<rect width="100%" height="100%" fill="white"/>',
        '<text x="12" y="24" font-weight="bold">CPU per recorded call (less is better)</text>',
        f'<path d="M{LEFT} 52h{FULL}V{height - 12}H{LEFT}z" fill="#f1f3f6"/>',
        f'<text x="{LEFT + FULL}" y="46" text-anchor="end">OpenTelemetry SDK = 1</text>',
    ]
    for row, (workload, pair) in enumerate(shares.items()):
        top = 60 + ROW * row
        parts.append(f'<text x="12" y="{top + 23}">{workload}</text>')
        for n, (share, (measure, colour)) in enumerate(zip(pair, MEASURES, strict=True)):
            y, width = top + 19 * n, round(FULL * min(share, 1))
            label = f"1/{1 / share:.1f}, {measure}"
            parts.append(f'<rect x="{LEFT}" y="{y}" width="{width}" height="17" fill="{colour}"/>')
            parts.append(
                f'<text x="{LEFT + min(width, FULL - 150) + 6}" y="{y + 13}">{label}</text>'
            )
    path.write_text("\n".join([*parts, "</svg>\n"]))
