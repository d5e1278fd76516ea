using System.Text;
using System.Text.RegularExpressions;
using OxyPlot;
using PdfSharp.Drawing;
using PdfSharp.Fonts;
using PdfSharp.Pdf;

namespace IrsFl.Cli.Figures;

/// <summary>Draws with the font embedded. OxyPlot's own PDFs embed none, and its Skia ones need native libraries.</summary>
internal sealed partial class PdfCanvas : ClippingRenderContext, IDisposable
{
    private readonly XGraphics _graphics;
    private XGraphicsState? _unclipped;

    /// <summary>One that only measures text.</summary>
    public PdfCanvas()
        : this(XGraphics.CreateMeasureContext(new XSize(1, 1), XGraphicsUnit.Point, XPageDirection.Downwards)) { }

    private PdfCanvas(XGraphics graphics) => (_graphics, RendersToScreen) = (graphics, false);

    /// <summary>A PDF of a column's width. The same drawing gives the same bytes.</summary>
    public static byte[] Render(Drawing drawing)
    {
        using var measurer = new PdfCanvas();
        using var document = new PdfDocument();
        document.Info.Creator = "irsfl";
        document.Info.CreationDate = DateTime.UnixEpoch;
        document.Internals.FirstDocumentID = document.Internals.SecondDocumentID = new string('0', 16);
        var page = document.AddPage();
        page.Width = XUnit.FromPoint(Column.WidthPt);
        page.Height = XUnit.FromPoint(Math.Ceiling(drawing.HeightAt(Column.Width, measurer) * Column.PointsPerUnit));
        using (var canvas = new PdfCanvas(XGraphics.FromPdfPage(page)))
        {
            canvas._graphics.ScaleTransform(Column.PointsPerUnit);
            drawing.Draw(canvas, Column.Width);
        }

        using var stream = new MemoryStream();
        document.Save(stream);
        return WithoutRandomNames(stream.ToArray());
    }

    public override void DrawLine(
        IList<ScreenPoint> points,
        OxyColor stroke,
        double thickness,
        EdgeRenderingMode edgeRenderingMode,
        double[]? dashArray,
        LineJoin lineJoin
    )
    {
        if (points.Count > 1 && PenOf(stroke, thickness, dashArray) is { } pen)
        {
            _graphics.DrawLines(pen, Convert(points));
        }
    }

    public override void DrawPolygon(
        IList<ScreenPoint> points,
        OxyColor fill,
        OxyColor stroke,
        double thickness,
        EdgeRenderingMode edgeRenderingMode,
        double[]? dashArray,
        LineJoin lineJoin
    )
    {
        var (pen, brush) = (PenOf(stroke, thickness, dashArray), BrushOf(fill));
        if (points.Count > 1 && (pen is not null || brush is not null))
        {
            _graphics.DrawPolygon(pen, brush, Convert(points), XFillMode.Winding);
        }
    }

    public override void DrawEllipse(
        OxyRect rect,
        OxyColor fill,
        OxyColor stroke,
        double thickness,
        EdgeRenderingMode edgeRenderingMode
    ) => _graphics.DrawEllipse(PenOf(stroke, thickness, null), BrushOf(fill), rect.Left, rect.Top, rect.Width, rect.Height);

    public override void DrawText(
        ScreenPoint p,
        string text,
        OxyColor fill,
        string fontFamily,
        double fontSize,
        double fontWeight,
        double rotate,
        HorizontalAlignment halign,
        VerticalAlignment valign,
        OxySize? maxSize
    )
    {
        var font = PrintFont.OfSize(fontSize);
        var size = MeasureText(text, fontFamily, fontSize, fontWeight);
        var before = _graphics.Save();
        _graphics.TranslateTransform(p.X, p.Y);
        _graphics.RotateTransform(rotate);
        // Alignments count from -1, for left and top, to 1.
        var corner = new XPoint(-size.Width * ((int)halign + 1) / 2, -size.Height * ((int)valign + 1) / 2);
        _graphics.DrawString(InFont(text, font), font, new XSolidBrush(Convert(fill)), corner, XStringFormats.TopLeft);
        _graphics.Restore(before);
    }

    public override OxySize MeasureText(string? text, string? fontFamily, double fontSize, double fontWeight)
    {
        var font = PrintFont.OfSize(fontSize);
        return text is null or "" ? OxySize.Empty : new(_graphics.MeasureString(InFont(text, font), font).Width, font.GetHeight());
    }

    public void Dispose() => _graphics.Dispose();

    protected override void SetClip(OxyRect clippingRectangle)
    {
        _unclipped = _graphics.Save();
        _graphics.IntersectClip(
            new XRect(clippingRectangle.Left, clippingRectangle.Top, clippingRectangle.Width, clippingRectangle.Height)
        );
    }

    protected override void ResetClip() => _graphics.Restore(_unclipped!);

    // Letters that the font lacks would all look alike.
    private static string InFont(string text, XFont font) =>
        string.Concat(
            text.EnumerateRunes()
                .Select(letter => GlyphHelper.GlyphIndexFromCodePoint(letter.Value, font) == 0 ? Latex.CodeOf(letter) : $"{letter}")
        );

    private static XPoint[] Convert(IList<ScreenPoint> points) => [.. points.Select(point => new XPoint(point.X, point.Y))];

    private static XColor Convert(OxyColor colour) => XColor.FromArgb(colour.A, colour.R, colour.G, colour.B);

    private static XSolidBrush? BrushOf(OxyColor fill) => fill.IsVisible() ? new XSolidBrush(Convert(fill)) : null;

    private static XPen? PenOf(OxyColor stroke, double thickness, double[]? dashes)
    {
        if (!stroke.IsVisible() || thickness <= 0)
        {
            return null;
        }

        var pen = new XPen(Convert(stroke), thickness) { LineJoin = XLineJoin.Round };
        if (dashes is not null)
        {
            pen.DashPattern = Array.ConvertAll(dashes, length => length / thickness);
        }

        return pen;
    }

    // PDFsharp draws the font's tag and two ids at random. A tag must differ between subsets, which one paper may hold.
    private static byte[] WithoutRandomNames(byte[] pdf)
    {
        string Named(string letters) => RandomName().Replace(Encoding.Latin1.GetString(pdf), name => letters[..name.Length]);
        var hash = System.Security.Cryptography.SHA256.HashData(Encoding.Latin1.GetBytes(Named(new string('A', 36))));
        var tag = string.Concat(hash.Take(6).Select(value => (char)('A' + (value % 26))));
        var id = new Guid(hash.AsSpan(16)).ToString();
        return Encoding.Latin1.GetBytes(RandomName().Replace(Encoding.Latin1.GetString(pdf), name => name.Length == 6 ? tag : id));
    }

    [GeneratedRegex(@"(?<=/(BaseFont|FontName) ?/)[A-Z]{6}(?=\+)|(?<=uuid:)[0-9a-f-]{36}")]
    private static partial Regex RandomName();
}
