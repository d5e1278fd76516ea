using OxyPlot;

namespace IrsFl.Cli.Figures;

/// <summary>
/// The curves' names, in as many columns as fit. OxyPlot's own legend takes its room from the plot, cuts long names off and reads
/// markup in them.
/// </summary>
internal sealed class Legend
{
    private const double Margin = 4;
    private const double SampleLength = 30;
    private const double Indent = SampleLength + 5;
    private const double Gap = 10;
    private const double LineHeight = 16;
    private readonly List<(ScreenPoint At, List<string> Lines, Pen Pen, bool HasMarker)> _entries = [];

    public Legend(IReadOnlyList<(string Label, Pen Pen, bool HasMarker)> entries, double width, IRenderContext measurer)
    {
        if (entries is [])
        {
            return;
        }

        var room = width - (2 * Margin);
        double WidthOf(string text) => Indent + measurer.MeasureText(text, Drawing.FontFamily, Drawing.FontSize).Width;
        List<string> Wrapped(string label) =>
            Enumerable
                .Range(1, Math.Max(1, label.Length))
                .Reverse()
                .Select(letters => Terminal.Wrap(label, letters))
                .First(lines => lines.TrueForAll(line => WidthOf(line) <= room));
        var texts = entries.Select(entry => Wrapped(entry.Label)).ToArray();
        double[] widths = [.. texts.Select(lines => lines.Select(WidthOf).DefaultIfEmpty().Max() + Gap)];
        double Total(int rowCount) => widths.Chunk(rowCount).Sum(column => column.Max()) - Gap;
        var rows = Enumerable.Range(1, entries.Count).FirstOrDefault(count => Total(count) <= room, entries.Count);
        var x = (width - Total(rows)) / 2;
        foreach (var column in Enumerable.Range(0, entries.Count).Chunk(rows))
        {
            var y = Margin;
            foreach (var index in column)
            {
                _entries.Add(
                    (new ScreenPoint(x, y + (LineHeight / 2)), texts[index], entries[index].Pen, entries[index].HasMarker)
                );
                y += LineHeight * Math.Max(1, texts[index].Count);
            }

            Height = Math.Max(Height, y);
            x += column.Max(index => widths[index]);
        }
    }

    public double Height { get; }

    public void Draw(IRenderContext canvas)
    {
        const EdgeRenderingMode smooth = EdgeRenderingMode.PreferGeometricAccuracy;
        foreach (var (at, lines, pen, hasMarker) in _entries)
        {
            canvas.DrawLine([at, at + new ScreenVector(SampleLength, 0)], pen.Colour, Pen.Thickness, smooth, pen.Dashes);
            if (hasMarker)
            {
                var middle = at + new ScreenVector(SampleLength / 2, 0);
                canvas.DrawMarker(middle, pen.Marker.Type, null, pen.Marker.Size, pen.MarkerFill, pen.Colour, 1, smooth);
            }

            foreach (var (index, line) in lines.Index())
            {
                canvas.Write(at + new ScreenVector(Indent, index * LineHeight), line);
            }
        }
    }
}
