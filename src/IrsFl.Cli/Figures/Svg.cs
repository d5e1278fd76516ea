using System.Security;
using System.Text;
using System.Text.RegularExpressions;
using OxyPlot;

namespace IrsFl.Cli.Figures;

internal static partial class Svg
{
    private const int FootnoteLineHeight = 15;
    private const double FootnoteLetterWidth = 6.3;

    /// <summary>For a report. A footnote is small print inside the picture, and so goes wherever that is shown.</summary>
    public static string ForScreen(Drawing drawing, string footnote = "")
    {
        var (width, measurer) = (drawing.Width, new RoomyTextMeasurer());
        var top = drawing.HeightAt(width, measurer);
        var lines = Terminal.Wrap(Terminal.OneLine(footnote), (int)((width - 16) / FootnoteLetterWidth));
        var height = top + (lines is [] ? 0 : 8 + (lines.Count * FootnoteLineHeight));
        var smallPrint = lines.Select((line, index) => SmallPrint(line, top + ((index + 1) * FootnoteLineHeight)));
        var extras = string.Concat(smallPrint.Concat(drawing.Tooltips(width).Select(Tooltip)));
        return Render(drawing, new OxySize(width, height), measurer, $"width=\"{width}\" height=\"{height}\"")
            .Replace("</svg>", extras + "</svg>");
    }

    /// <summary>At a column's width, and laid out as the PDF is.</summary>
    public static string ForPrint(Drawing drawing)
    {
        using var measurer = new PdfCanvas();
        var size = new OxySize(Column.Width, drawing.HeightAt(Column.Width, measurer));
        return Render(
            drawing,
            size,
            measurer,
            $"width=\"{Column.WidthPt}pt\" height=\"{size.Height * Column.PointsPerUnit:0.##}pt\""
        );
    }

    private static string Render(Drawing drawing, OxySize size, IRenderContext measurer, string outerSize)
    {
        using var stream = new MemoryStream();
        using var canvas = new Canvas(stream, size, measurer);
        drawing.Draw(canvas, size.Width);
        canvas.Complete();
        canvas.Flush();
        var opening =
            $"<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {size.Width:0.##} {size.Height:0.##}\" {outerSize}>";
        return Opening().Replace(Encoding.UTF8.GetString(stream.ToArray()), opening, 1);
    }

    private static string SmallPrint(string text, double y) =>
        $"""<text x="8" y="{y}" font-family="sans-serif" font-size="11" fill="#50585f">{SecurityElement.Escape(text)}</text>""";

    private static string Tooltip((OxyRect Area, string Text) tip) =>
        $"""<rect x="{tip.Area.Left:F1}" y="{tip.Area.Top:F1}" width="{tip.Area.Width:F1}" height="{tip.Area.Height:F1}" """
        + $"""fill-opacity="0"><title>{SecurityElement.Escape(tip.Text)}</title></rect>""";

    [GeneratedRegex("(?s)^.*?<svg[^>]*>")]
    private static partial Regex Opening();

    // Converters such as librsvg ignore dominant-baseline, so text is placed by its baseline.
    private sealed class Canvas(Stream stream, OxySize size, IRenderContext measurer)
        : SvgRenderContext(stream, size.Width, size.Height, isDocument: false, measurer, OxyColors.White, true)
    {
        // OxyPlot puts the baseline at the bottom of the line, where the descenders belong.
        private const double Descent = 0.22;

        public override void DrawText(
            ScreenPoint p,
            string text,
            OxyColor c,
            string fontFamily,
            double fontSize,
            double fontWeight,
            double rotate,
            HorizontalAlignment halign,
            VerticalAlignment valign,
            OxySize? maxSize
        )
        {
            var (sin, cos) = Math.SinCos(double.DegreesToRadians(rotate));
            var raised = p + (new ScreenVector(sin, -cos) * (Descent * fontSize));
            base.DrawText(raised, text, c, fontFamily, fontSize, fontWeight, rotate, halign, valign, maxSize);
        }
    }
}
