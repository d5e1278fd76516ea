using System.Security;
using IrsFl.Testbed.Sweeps;
using OxyPlot;
using OxyPlot.Annotations;
using OxyPlot.Axes;
using OxyPlot.Legends;
using OxyPlot.Series;

namespace IrsFl.Cli.Reports;

/// <summary>A line chart as SVG. Undefined values leave gaps.</summary>
internal sealed class Chart
{
    private const int MostLegendEntries = 12;
    private const int MostMarkers = 24;
    private const int FootnoteLineHeight = 15;
    private const double FootnoteLetterWidth = 6.3;

    // Okabe and Ito's colours, which stay apart under colour blindness, and two more.
    private static readonly OxyColor[] Colours =
    [
        .. "#0072B2 #D55E00 #009E73 #CC79A7 #E69F00 #56B4E9 #000000 #8C8C00 #777777".Split(' ').Select(OxyColor.Parse),
    ];

    private readonly PlotModel _model = new()
    {
        DefaultFont = "sans-serif",
        DefaultFontSize = 13,
        Background = OxyColors.White,
        PlotAreaBorderColor = OxyColors.Gray,
    };
    private readonly PointLabels _labels = new();
    private int _lineCount;
    private string _footnote = "";

    /// <summary>With categories, x counts them from 0.</summary>
    public Chart(string xTitle, string yTitle, IReadOnlyList<string>? categories = null)
    {
        var x = new LinearAxis
        {
            Position = AxisPosition.Bottom,
            Title = Plain(xTitle),
            MinimumPadding = 0.02,
            MaximumPadding = 0.02,
        };
        if (categories is not null)
        {
            (x.Minimum, x.Maximum, x.MajorStep, x.MinorStep) = (-0.4, categories.Count - 0.6, 1, 1);
            x.LabelFormatter = index => Plain(categories.ElementAtOrDefault((int)Math.Round(index)) ?? "");
        }

        _model.Axes.Add(x);
        _model.Axes.Add(
            new LinearAxis
            {
                Position = AxisPosition.Left,
                Title = yTitle,
                MinimumPadding = 0.05,
                MaximumPadding = 0.05,
                AxisTitleDistance = 8,
                IntervalLength = 32,
                MajorGridlineStyle = LineStyle.Solid,
                MajorGridlineColor = OxyColor.FromRgb(232, 234, 236),
            }
        );
    }

    public Chart From(double low, double high)
    {
        (_model.Axes[1].Minimum, _model.Axes[1].Maximum) = (low, high);
        return this;
    }

    /// <summary>For an x that counts, so that no tick falls between whole numbers.</summary>
    public Chart Counting()
    {
        _model.Axes[0].MinimumMajorStep = 1;
        _model.Axes[0].MinimumMinorStep = 1;
        return this;
    }

    public Chart FromZero()
    {
        _model.Axes[1].Minimum = 0;
        return this;
    }

    /// <summary>Both axes in decades. To be called first.</summary>
    public Chart Logarithmic()
    {
        foreach (var (index, linear) in _model.Axes.ToArray().Index())
        {
            _model.Axes[index] = new LogarithmicAxis
            {
                Position = linear.Position,
                Title = linear.Title,
                MinimumPadding = linear.MinimumPadding,
                MaximumPadding = linear.MaximumPadding,
                AxisTitleDistance = linear.AxisTitleDistance,
                MajorGridlineStyle = linear.MajorGridlineStyle,
                MajorGridlineColor = linear.MajorGridlineColor,
                IntervalLength = 1.5 * linear.IntervalLength,
                StringFormat = "0.###",
            };
        }

        return this;
    }

    /// <summary>A short text beside a point, which may also be crossed out.</summary>
    public void Label(double x, double y, string text, int colourNumber, bool isCrossed)
    {
        if (double.IsFinite(y))
        {
            _labels.Labels.Add((new DataPoint(x, y), text, Colours[colourNumber % Colours.Length], isCrossed));
        }
    }

    /// <summary>Small print inside the picture, so that its conditions go wherever it is shown.</summary>
    public Chart Footnote(string text)
    {
        _footnote = Terminal.Printable(text);
        return this;
    }

    /// <summary>Lines that are given one colour's number belong together.</summary>
    public Chart Line(string? label, IEnumerable<(double X, double Y)> points, bool isDashed = false, int? colourNumber = null)
    {
        DataPoint[] data =
        [
            .. points.Select(point => double.IsFinite(point.Y) ? new DataPoint(point.X, point.Y) : DataPoint.Undefined),
        ];
        var number = colourNumber ?? _lineCount;
        var colour = Colours[number % Colours.Length];
        var line = new LineSeries
        {
            Title = label is null ? null : Plain(label),
            Color = colour,
            StrokeThickness = 1.6,
            LineStyle = isDashed || number / Colours.Length % 2 == 1 ? LineStyle.Dash : LineStyle.Solid,
            MarkerType = data.Length <= MostMarkers ? MarkerType.Circle : MarkerType.None,
            MarkerFill = isDashed ? OxyColors.White : colour,
            MarkerStroke = colour,
            MarkerSize = 2.5,
        };
        line.Points.AddRange(data);
        _model.Series.Add(line);
        _lineCount++;
        return this;
    }

    public Chart Dots(IEnumerable<(double X, double Y)> points)
    {
        var colour = OxyColor.FromAColor(130, Colours[_lineCount++ % Colours.Length]);
        var dots = new ScatterSeries
        {
            MarkerType = MarkerType.Circle,
            MarkerFill = colour,
            MarkerSize = 2,
        };
        dots.Points.AddRange(points.Select(point => new ScatterPoint(point.X, point.Y)));
        _model.Series.Add(dots);
        return this;
    }

    /// <summary>Means as a line, within their confidence band.</summary>
    public Chart Band(string? label, IEnumerable<(double X, Estimate Y)> points, bool isDashed = false, int? colourNumber = null)
    {
        var all = points.ToArray();
        var floor = _model.Axes[1] is LogarithmicAxis ? 0 : double.NegativeInfinity;
        var known = all.Where(point => point.Y.Low > floor).ToArray();
        var colour = OxyColor.FromAColor(40, Colours[(colourNumber ?? _lineCount) % Colours.Length]);
        var band = new AreaSeries
        {
            Fill = colour,
            Color = OxyColors.Transparent,
            Color2 = OxyColors.Transparent,
        };
        band.Points.AddRange(known.Select(point => new DataPoint(point.X, point.Y.Low)));
        band.Points2.AddRange(known.Select(point => new DataPoint(point.X, point.Y.High)));
        _model.Series.Add(band);
        if (known is [var only])
        {
            // One point has no area, so its interval is drawn as a bar.
            _model.Annotations.Add(
                new RectangleAnnotation
                {
                    MinimumX = only.X - 0.02,
                    MaximumX = only.X + 0.02,
                    MinimumY = only.Y.Low,
                    MaximumY = only.Y.High,
                    Fill = colour,
                }
            );
        }

        return Line(label, all.Select(point => (point.X, point.Y.Mean)), isDashed, colourNumber);
    }

    public string ToSvg(int width = 560, int height = 360)
    {
        if (_lineCount <= MostLegendEntries)
        {
            _model.Legends.Add(
                new Legend
                {
                    LegendPlacement = LegendPlacement.Outside,
                    LegendPosition = LegendPosition.TopLeft,
                    LegendOrientation = LegendOrientation.Horizontal,
                    LegendPadding = 2,
                    LegendMargin = 4,
                    LegendItemSpacing = 10,
                }
            );
        }

        if (_labels.Labels is not [])
        {
            _model.Annotations.Add(_labels);
            // Room for the last points' labels.
            (_model.Axes[0].MaximumDataMargin, _model.Axes[1].MaximumDataMargin) = (32, 12);
        }

        var footnote = Terminal.Wrap(_footnote, (int)((width - 16) / FootnoteLetterWidth));
        var footnoteHeight = footnote is [] ? 0 : 6 + (footnote.Count * FootnoteLineHeight);
        height += footnoteHeight;
        _model.Padding = new OxyThickness(8, 8, 12, 8 + footnoteHeight);
        var firstBaseline = height + 7 - (footnote.Count * FootnoteLineHeight);
        var texts = footnote.Select((line, index) => SmallPrint(line, firstBaseline + (index * FootnoteLineHeight)));
        // Converters such as librsvg ignore dominant-baseline, and would shift every text up.
        var svg = SvgExporter.ExportToString(
            _model,
            width,
            height,
            isDocument: false,
            new RoomyTextMeasurer(),
            useVerticalTextAlignmentWorkaround: true
        );
        return svg[svg.IndexOf("<svg", StringComparison.Ordinal)..]
            .Replace("width=\"100%\" height=\"100%\"", $"width=\"{width}\" height=\"{height}\"")
            .Replace("</svg>", string.Concat(texts) + "</svg>")
            .Replace("<svg ", $"<svg viewBox=\"0 0 {width} {height}\" ");
    }

    private static string SmallPrint(string text, int y) =>
        $"""<text x="8" y="{y}" font-family="sans-serif" font-size="11" fill="#50585f">{SecurityElement.Escape(text)}</text>""";

    // OxyPlot reads _{...} and ^{...} as markup.
    private static string Plain(string text) => Terminal.Printable(text).Replace("_{", "_ {").Replace("^{", "^ {");
}
