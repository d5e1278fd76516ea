using IrsFl.Testbed.Sweeps;
using OxyPlot;
using OxyPlot.Axes;
using OxyPlot.Series;

namespace IrsFl.Cli.Figures;

/// <summary>Curves, with their confidence bands if they are means. Undefined values leave gaps.</summary>
internal sealed class Chart : Drawing
{
    public const int MostLegendEntries = 36;
    private const int MostDrawnPoints = 1000;
    private const int MostMarkers = 12;
    private const int MarkersOfLongCurve = 6;

    private readonly PlotModel _model = new()
    {
        DefaultFont = FontFamily,
        DefaultFontSize = FontSize,
        PlotAreaBorderColor = OxyColors.Gray,
        Padding = new OxyThickness(4, 8, 12, 4),
    };
    private readonly PointLabels _labels = new();
    private readonly List<Curve> _curves = [];
    private readonly IReadOnlyList<string>? _categories;

    /// <summary>With categories, x counts them from 0.</summary>
    public Chart(string xTitle, string yTitle, IReadOnlyList<string>? categories = null)
    {
        _categories = categories;
        var x = new LinearAxis
        {
            Position = AxisPosition.Bottom,
            Title = WithoutMarkup(xTitle),
            MinimumPadding = 0.02,
            MaximumPadding = 0.02,
            IntervalLength = 50,
            MinorTickSize = 0,
        };
        if (categories is not null)
        {
            (x.Minimum, x.Maximum, x.MajorStep, x.MinorStep) = (-0.4, categories.Count - 0.6, 1, 1);
            x.LabelFormatter = index => WithoutMarkup(categories.ElementAtOrDefault((int)Math.Round(index)) ?? "");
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
                IntervalLength = 26,
                MinorTickSize = 0,
                MajorGridlineStyle = LineStyle.Solid,
                MajorGridlineColor = OxyColor.FromRgb(232, 234, 236),
            }
        );
    }

    private Axis Y => _model.Axes[1];

    public Chart From(double low, double high)
    {
        (Y.Minimum, Y.Maximum) = (low, high);
        return this;
    }

    /// <summary>The values that y can take. The axis fits the data, but ends there.</summary>
    public Chart Within(double least, double most)
    {
        (Y.AbsoluteMinimum, Y.AbsoluteMaximum) = (Math.Max(least, double.MinValue), Math.Min(most, double.MaxValue));
        return this;
    }

    /// <summary>For an x that counts, so that no tick falls between whole numbers.</summary>
    public Chart Counting()
    {
        _model.Axes[0].MinimumMajorStep = 1;
        _model.Axes[0].MinimumMinorStep = 1;
        return this;
    }

    /// <summary>For an x that is a time since the start.</summary>
    public Chart Elapsing()
    {
        _model.Axes[0].Minimum = 0;
        return this;
    }

    public Chart FromZero()
    {
        Y.Minimum = 0;
        return this;
    }

    /// <summary>Both axes in decades, or x alone. To be called first.</summary>
    public Chart Logarithmic(bool isOnlyX = false)
    {
        foreach (var (index, linear) in _model.Axes.Take(isOnlyX ? 1 : 2).ToArray().Index())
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
                StringFormat = "0.######",
            };
        }

        return this;
    }

    /// <summary>A short text beside a point, which may also be crossed out.</summary>
    public void Label(double x, double y, string text, int colourNumber, bool isCrossed)
    {
        if (!double.IsFinite(y))
        {
            return;
        }

        if (_labels.Labels is [])
        {
            _model.Annotations.Add(_labels);
            // Room for the last points' labels.
            (_model.Axes[0].MaximumDataMargin, Y.MaximumDataMargin) = (32, 12);
        }

        _labels.Labels.Add((new DataPoint(x, y), text, new Pen(colourNumber, 0).Colour, isCrossed));
    }

    /// <summary>Lines that are given one colour's number belong together.</summary>
    public Chart Line(string? label, IEnumerable<(double X, double Y)> points, bool isDashed = false, int? colourNumber = null) =>
        Add(new Curve(label, Exact(points), PenOf(isDashed, colourNumber), IsDots: false));

    public Chart Dots(IEnumerable<(double X, double Y)> points) =>
        Add(new Curve(null, Exact(points), PenOf(false, null), IsDots: true));

    /// <summary>Means as a line, within their confidence band.</summary>
    public Chart Band(string? label, IEnumerable<(double X, Estimate Y)> points, bool isDashed = false, int? colourNumber = null) =>
        Band(label, points, PenOf(isDashed, colourNumber));

    public Chart Band(string? label, IEnumerable<(double X, Estimate Y)> points, Pen pen)
    {
        var curve = new Curve(label, [.. points], pen, IsDots: false);
        if (curve.Points is [var (_, first), ..] && Y is LinearAxis)
        {
            Within(first.Least, first.Most);
        }

        return Add(curve);
    }

    public override IEnumerable<object?[]> Rows()
    {
        var areMeans = _curves.Any(curve => curve.Points.Any(point => point.Y.Count > 0));
        object?[] IfMeans(params object?[] cells) => areMeans ? cells : [];
        var rows =
            from curve in _curves
            from point in curve.Points
            let x = _categories is null ? (object)point.X : _categories[(int)point.X]
            select (object?[])[curve.Label, x, point.Y.Mean, .. IfMeans(point.Y.Low, point.Y.High, point.Y.Count)];
        return rows.Prepend(["curve", _model.Axes[0].Title, Y.Title, .. IfMeans("low", "high", "seeds")]);
    }

    public override double HeightAt(double width, IRenderContext measurer) => LegendAt(width, measurer).Height + PlotHeight(width);

    public override void Draw(IRenderContext canvas, double width)
    {
        _model.Series.Clear();
        // All bands lie beneath all lines.
        _curves.ForEach(AddBand);
        foreach (var (index, curve) in _curves.Index())
        {
            AddLine(curve, index);
        }

        var legend = LegendAt(width, canvas);
        legend.Draw(canvas);
        IPlotModel plot = _model;
        plot.Update(updateData: true);
        plot.Render(canvas, new OxyRect(0, legend.Height, width, PlotHeight(width)));
    }

    private static double PlotHeight(double width) => Math.Max(200, Math.Round(0.62 * width));

    private static (double X, Estimate Y)[] Exact(IEnumerable<(double X, double Y)> points) =>
        [.. points.Select(point => (point.X, new Estimate(point.Y, double.NaN, 0)))];

    // OxyPlot reads _{...} and ^{...} on an axis as markup.
    private static string WithoutMarkup(string text) => Terminal.OneLine(text).Replace("_{", "_ {").Replace("^{", "^ {");

    private Pen PenOf(bool isDashed, int? colourNumber) => new(colourNumber ?? _curves.Count, isDashed ? 1 : 0);

    private Chart Add(Curve curve)
    {
        _curves.Add(curve);
        return this;
    }

    private bool HasMarkers(Curve curve) => curve.Points.Length <= MostMarkers || _curves.Count > 1;

    private Legend LegendAt(double width, IRenderContext measurer)
    {
        var named = _curves.Where(curve => curve.Label is not (null or "") && _curves.Count <= MostLegendEntries);
        return new Legend(
            [.. named.Select(curve => (Terminal.OneLine(curve.Label!), curve.Pen, HasMarkers(curve)))],
            width,
            measurer
        );
    }

    private void AddBand(Curve curve)
    {
        var floor = Y is LogarithmicAxis ? 0 : double.NegativeInfinity;
        var known = curve.Drawn.Where(point => point.Y.Low > floor).ToArray();
        var colour = OxyColor.FromAColor(40, curve.Pen.Colour);
        if (known is [var (x, only)])
        {
            // One point has no area, so its interval is drawn as a bar.
            var bar = new LineSeries { Color = colour, StrokeThickness = 8 };
            bar.Points.AddRange([new DataPoint(x, only.Low), new DataPoint(x, only.High)]);
            _model.Series.Add(bar);
        }
        else if (known is not [])
        {
            var band = new AreaSeries
            {
                Fill = colour,
                Color = OxyColors.Transparent,
                Color2 = OxyColors.Transparent,
            };
            band.Points.AddRange(known.Select(point => new DataPoint(point.X, point.Y.Low)));
            band.Points2.AddRange(known.Select(point => new DataPoint(point.X, point.Y.High)));
            _model.Series.Add(band);
        }
    }

    private void AddLine(Curve curve, int index)
    {
        var pen = curve.Pen;
        DataPoint[] points =
        [
            .. curve.Drawn.Select(point =>
                double.IsFinite(point.Y.Mean) ? new DataPoint(point.X, point.Y.Mean) : DataPoint.Undefined
            ),
        ];
        var marked = points.Where(point => point.IsDefined()).ToArray();
        var markers = new ScatterSeries
        {
            MarkerFill = OxyColor.FromAColor(130, pen.Colour),
            MarkerSize = 2,
            MarkerType = MarkerType.Circle,
        };
        if (!curve.IsDots)
        {
            var line = new LineSeries
            {
                Color = pen.Colour,
                StrokeThickness = Pen.Thickness,
                Dashes = pen.Dashes,
            };
            line.Points.AddRange(points);
            _model.Series.Add(line);
            (markers.MarkerType, markers.MarkerSize) = pen.Marker;
            (markers.MarkerFill, markers.MarkerStroke) = (pen.MarkerFill, pen.Colour);
            // Each curve's markers are shifted, so that curves which coincide all show.
            var step = marked.Length <= MostMarkers ? 1 : marked.Length / MarkersOfLongCurve;
            var shift = ((2 * index) + 1) * step / (2 * _curves.Count);
            marked = HasMarkers(curve) ? [.. marked.Where((_, place) => place % step == shift)] : [];
        }

        markers.Points.AddRange(marked.Select(point => new ScatterPoint(point.X, point.Y)));
        _model.Series.Add(markers);
    }

    private sealed record Curve(string? Label, (double X, Estimate Y)[] Points, Pen Pen, bool IsDots)
    {
        /// <summary>Of a long line, every so many points up to the last.</summary>
        public IEnumerable<(double X, Estimate Y)> Drawn =>
            Points.Where((_, index) => IsDots || (Points.Length - 1 - index) % (((Points.Length - 1) / MostDrawnPoints) + 1) == 0);
    }
}
