using OxyPlot;

namespace IrsFl.Cli.Figures;

/// <summary>A value for each element, drawn as the surface looks from the front, beside a colour bar.</summary>
internal sealed class SurfaceMap : Drawing
{
    private const double Margin = 10;
    private const double BarWidth = 14;
    private const double BarRoom = 84;
    private const double ShortestBar = 150;
    private const int SmoothSteps = 64;

    // Neighbours overlap by this much, or viewers would show seams between them.
    private const double Overlap = 0.4;
    private static readonly OxyPalette Viridis = OxyPalettes.Viridis(256);
    private readonly IReadOnlyList<double> _values;
    private readonly int _columns;
    private readonly Scale _scale;

    private SurfaceMap(IReadOnlyList<double> values, int columns, Scale scale)
    {
        (_values, _columns, _scale) = (values, columns, scale);
        Width = 256 + BarRoom + (2 * Margin);
    }

    private int RowCount => _values.Count / _columns;

    /// <summary>Powers against the strongest. Those below the floor have its colour.</summary>
    public static SurfaceMap OfLevels(IReadOnlyList<double> levelsDb, int columns, double floorDb) =>
        new(levelsDb, columns, new Scale("relative power (dB)", floorDb, 0, SmoothSteps, Quarters(floorDb, 0), Level));

    public static SurfaceMap OfStates(IReadOnlyList<byte> states, int columns)
    {
        var count = Math.Max(1, (int)states.Max()) + 1;
        double[] ticks = [.. Enumerable.Range(0, count).Where(state => state % ((count + 3) / 4) == 0)];
        OxyColor Colour(double share) => Level(((share * count) - 0.5) / (count - 1));
        return new(
            [.. states.Select(state => (double)state)],
            columns,
            new Scale("state", -0.5, count - 0.5, count, ticks, Colour)
        );
    }

    public static SurfaceMap OfPhases(IReadOnlyList<double> radians, int columns) =>
        new(
            [.. radians.Select(phase => double.RadiansToDegrees(Math.IEEERemainder(phase, Math.Tau)))],
            columns,
            new Scale("phase (deg)", -180, 180, SmoothSteps, Quarters(-180, 180), share =>
                OxyColor.FromHsv((share + 0.5) % 1, 0.65, 0.9)
            )
        );

    public override IEnumerable<object?[]> Rows() =>
        _values
            .Select((value, element) => new object?[] { element, element / _columns, element % _columns, value })
            .Prepend(["element", "row", "column", _scale.Title]);

    public override double HeightAt(double width, IRenderContext measurer) => BarHeight(width) + (2 * Margin);

    public override IEnumerable<(OxyRect Area, string Text)> Tooltips(double width) =>
        _values.Select((value, element) => (Cell(element, width), $"element {element}: {_scale.Title} {value:G4}"));

    public override void Draw(IRenderContext canvas, double width)
    {
        void Fill(OxyRect area, double share) =>
            canvas.FillRectangle(
                new OxyRect(area.Left, area.Top, area.Width + Overlap, area.Height + Overlap),
                _scale.ColourAt(double.IsNaN(share) ? 0 : Math.Clamp(share, 0, 1)),
                EdgeRenderingMode.PreferSharpness
            );
        foreach (var (element, value) in _values.Index())
        {
            Fill(Cell(element, width), _scale.ShareOf(value));
        }

        var bar = new OxyRect(Cell(_columns - 1, width).Right + 12, Margin, BarWidth, BarHeight(width));
        var stepHeight = bar.Height / _scale.Steps;
        for (var step = 0; step < _scale.Steps; step++)
        {
            Fill(new OxyRect(bar.Left, bar.Bottom - ((step + 1) * stepHeight), BarWidth, stepHeight), (step + 0.5) / _scale.Steps);
        }

        foreach (var tick in _scale.Ticks)
        {
            var y = bar.Bottom - (bar.Height * _scale.ShareOf(tick));
            canvas.DrawLine([new(bar.Right, y), new(bar.Right + 4, y)], OxyColors.Black, 1, EdgeRenderingMode.PreferSharpness);
            canvas.Write(new ScreenPoint(bar.Right + 7, y), $"{tick:G4}");
        }

        canvas.Write(new ScreenPoint(bar.Right + 52, bar.Center.Y), _scale.Title, HorizontalAlignment.Center, rotationDeg: -90);
    }

    private static OxyColor Level(double share) => Viridis.Colors[(int)(255 * Math.Clamp(share, 0, 1))];

    private static double[] Quarters(double low, double high) =>
        [.. Enumerable.Range(0, 5).Select(i => double.Lerp(low, high, i / 4.0))];

    private double Side(double width) => (width - BarRoom - (2 * Margin)) / Math.Max(RowCount, _columns);

    private double BarHeight(double width) => Math.Max(ShortestBar, RowCount * Side(width));

    private OxyRect Cell(int element, double width)
    {
        var side = Side(width);
        var (left, top) = ((width - BarRoom - (_columns * side)) / 2, Margin + ((BarHeight(width) - (RowCount * side)) / 2));
        return new OxyRect(left + (element % _columns * side), top + (element / _columns * side), side, side);
    }

    private sealed record Scale(string Title, double Low, double High, int Steps, double[] Ticks, Func<double, OxyColor> ColourAt)
    {
        public double ShareOf(double value) => (value - Low) / (High - Low);
    }
}
