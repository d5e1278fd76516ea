using OxyPlot;

namespace IrsFl.Cli.Reports;

/// <summary>A value for each element, drawn as the surface looks from the front.</summary>
internal static class SurfaceMap
{
    private const double LongSide = 256;
    private static readonly OxyPalette Levels = OxyPalettes.Viridis(256);

    public static string OfLevels(IReadOnlyList<double> values, int columns, double low, double high) =>
        Draw(values.Count, columns, element =>
            (
                Levels.Colors[(int)(255 * Math.Clamp((values[element] - low) / (high - low), 0, 1))],
                HtmlPage.Show(values[element], "G4")
            )
        );

    public static string OfPhases(IReadOnlyList<double> radians, int columns) =>
        Draw(radians.Count, columns, element =>
            (
                OxyColor.FromHsv(((radians[element] / Math.Tau) + 1) % 1, 0.65, 0.9),
                $"{double.RadiansToDegrees(radians[element]):F0} deg"
            )
        );

    private static string Draw(int count, int columns, Func<int, (OxyColor Colour, string Text)> cellOf)
    {
        var rows = count / columns;
        var side = LongSide / Math.Max(rows, columns);
        var cells = Enumerable
            .Range(0, count)
            .Select(element =>
                cellOf(element) is var (colour, text)
                    ? $"""<rect x="{element % columns}" y="{element / columns}" width="1" height="1" fill="#{colour.R:x2}{colour.G:x2}{colour.B:x2}"><title>element {element}: {text}</title></rect>"""
                    : ""
            );
        return $"""<svg xmlns="http://www.w3.org/2000/svg" width="{columns * side:F0}" height="{rows * side:F0}" viewBox="0 0 {columns} {rows}" shape-rendering="crispEdges">{string.Concat(cells)}</svg>""";
    }
}
